"""A checked study, as the rules look it up: its figures, its pictures, the keys of its runs."""

import functools
from pathlib import Path
from typing import Any

from nvmwf.core.simulation.methods.downscale import Downscale
from nvmwf.study.code import run_code_hash
from nvmwf.study.config.layers import Layers
from nvmwf.study.config.schema import StudySection
from nvmwf.study.plan.figures import Figure, PlannedSampling, PlannedSet, read_figures
from nvmwf.study.plan.fits import read_fits
from nvmwf.study.plan.formulas import check_formulas
from nvmwf.study.plan.pictures import Picture, bias_picture, figure_pictures, fit_picture
from nvmwf.study.store.keys import PATHS

# A figure's name is a target, so these names are closed to figures. The list may not grow.
RESERVED = (
    *("all", "simulate", "moments", "analytic", "exact", "densities", "bias", "summary"),
    *("sample_passages", "passage", "figure", "page"),
)


class Study:
    """`root` is the folder of the Snakefile."""

    def __init__(self, layers: Layers, root: Path) -> None:
        sampler = root / "workflow/scripts/simulate.py"  # whose code is part of the runs' keys
        code_of = functools.cache(functools.partial(run_code_hash, sampler))
        figures, fits = read_figures(layers, code_of), read_fits(layers)
        self.results = Path(layers.validate(StudySection, layers.values, ()).results)
        self.name, self.values = layers.name(self.results), layers.values
        self.figures = {figure.slug: figure for figure in figures}
        self.downscaled = {
            f.slug: f for f in figures if f.settings.method == Downscale.name and f.settings.runs
        }
        self.fits = {fit.slug: fit for fit in fits}
        if not figures and not fits:
            raise layers.error(("figures",), "holds no figure: add one, or a fit under fits")

        self.pictures: dict[str, Picture] = {}  # by the name of their files
        if self.downscaled:
            bias = bias_picture([*self.downscaled.values()])
            self.pictures[bias.stem] = bias
        self._taken = {*RESERVED, *self.pictures}
        for figure in figures:
            pictures = figure_pictures(figure)
            check_formulas(layers, figure, pictures)
            self._add_pictures(layers, ("figures", figure.name), figure.slug, pictures)
        for fit in fits:
            self._add_pictures(layers, ("fits", fit.name), fit.slug, [fit_picture(fit)])

        self.samplings: dict[str, PlannedSampling] = {}  # by their key in the store
        self.owners: dict[str, tuple[str, PlannedSet]] = {}  # the first figure and set to use each
        # For each figure, the path of each batch in the store by the path of its copy.
        self.batches: dict[str, dict[str, str]] = {slug: {} for slug in self.figures}
        for figure in figures:
            self._add_runs(figure)

    def _add_pictures(
        self, layers: Layers, key: tuple[str, str], slug: str, pictures: list[Picture]
    ) -> None:
        """Add those of the figure or fit under `key`, unless one of its names is taken."""
        names = {name.casefold() for name in (slug, *(picture.stem for picture in pictures))}
        if clash := self._taken & names:
            problem = f"its files would be named {min(clash)}, like a rule or another figure"
            raise layers.error(key, f"{problem}: rename it")
        self._taken |= names
        self.pictures |= {picture.stem: picture for picture in pictures}

    def _add_runs(self, figure: Figure) -> None:
        for each in figure.sets.values():
            for folder, sampling in each.samplings.items():
                self.samplings[sampling.key] = sampling
                self.owners.setdefault(sampling.key, (figure.slug, each))
                for index, runs in enumerate(sampling.batches):
                    copy = f"{folder}/{figure.slug}/{each.name}/batch-{index:05}.parquet"
                    self.batches[figure.slug][copy] = sampling.stored(runs)

    def sets(self, slug: str, folder: str | None = None) -> list[dict[str, Any]]:
        """Describe a figure's sets to a script; given a `folder`, also how they are sampled."""
        sets = self.figures[slug].sets.values()
        if folder is None:
            return [{"name": each.name, "parameters": each.values[PATHS]} for each in sets]
        return [each.described(folder) for each in sets if folder in each.values]

    def constants(self, slug: str) -> dict[str, dict[str, float]]:
        """Return, for each set of a figure, the values that a quantity can name."""
        return {name: each.constants for name, each in self.figures[slug].sets.items()}

    def having(self, key: str) -> list[str]:
        """Return the figures that set the config key `key`."""
        return [slug for slug, figure in self.figures.items() if getattr(figure.settings, key)]
