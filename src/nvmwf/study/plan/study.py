"""A study as the rules look it up, once its figures, fits and pictures are checked."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.analyses.scans.quantities import DEFAULTS, InTime, Quantity
from nvmwf.core.formulas.power_law import claim_for, in_paper
from nvmwf.core.lattices import check_solvable
from nvmwf.core.models.features import representative_states
from nvmwf.core.models.formula import theory_curve
from nvmwf.core.plotting.labels import font_for
from nvmwf.core.simulation.downscale import Downscale
from nvmwf.core.support.arrays import landmarks
from nvmwf.core.support.checks import AccuracyError
from nvmwf.study.config.layers import Layers
from nvmwf.study.config.schema import FigureSection, FitSection, StudySection
from nvmwf.study.plan.figures import READING, Figure, PlannedSet, read_figures, read_fits, sweepable
from nvmwf.study.plan.pictures import (
    Picture,
    bias_picture,
    figure_pictures,
    fit_picture,
    letters_of,
    texts_of,
)
from nvmwf.study.store import PASSAGES

# What a label can rename in any figure.
_AXES = ("t", "v", "passage_time", "passage_density", "exponent", "slope", "theory")


class Study:
    def __init__(self, layers: Layers) -> None:
        figures, fits = read_figures(layers), read_fits(layers)
        if not figures and not fits:
            raise layers.error(("figures",), "holds no figure: add one, or a fit under fits")
        self.results = Path(layers.validate(StudySection, layers.values, ()).results)
        self._values = layers.values
        self.figures = {figure.slug: figure for figure in figures}
        self.downscaled = {
            f.slug: f for f in figures if f.settings.method == Downscale.name and f.settings.runs
        }
        self.fits = {fit.slug: fit for fit in fits}

        self.pictures: dict[str, Picture] = {}  # by the name of their files
        if self.downscaled:
            bias = bias_picture([*self.downscaled.values()])
            self.pictures[bias.stem] = bias
            _check_letters(layers, {("figures", f.name): f.name for f in self.downscaled.values()})
        self._taken = {*self.pictures}
        for figure in figures:
            pictures = figure_pictures(figure)
            check_formulas(layers, figure, pictures)
            _check_look(layers, ("figures", figure.name), figure.settings, _plots(figure, pictures))
            self._add_pictures(layers, ("figures", figure.name), figure.slug, pictures)
        for fit in fits:
            _check_look(layers, ("fits", fit.name), fit.settings, [])
            self._add_pictures(layers, ("fits", fit.name), fit.slug, [fit_picture(fit)])

    def _add_pictures(
        self, layers: Layers, key: tuple[str, str], slug: str, pictures: list[Picture]
    ) -> None:
        """Add those of the figure or fit under `key`, unless one of its names is taken."""
        names = {name.casefold() for name in (slug, *(picture.stem for picture in pictures))}
        if clash := self._taken & names:
            problem = f"its files would be named {min(clash)}, like those of another figure"
            raise layers.error(key, f"{problem}: rename it")
        self._taken |= names
        self.pictures |= {picture.stem: picture for picture in pictures}

    @property
    def has_fits_to_compare(self) -> bool:
        return len({fit.rows for fit in self.fits.values()}) < len(self.fits)

    def having(self, key: str) -> list[str]:
        """Return the figures that set the config key `key`."""
        return [slug for slug, figure in self.figures.items() if getattr(figure.settings, key)]

    def for_referees(self) -> dict[str, Any]:
        """Return the study without its results folder, and without how its data were read."""
        private = {"file", *READING} - {"agents"}
        fits = {
            fit.name: {k: x for k, x in self._values["fits"][fit.name].items() if k not in private}
            for fit in self.fits.values()
        }
        values = {key: x for key, x in self._values.items() if key not in ("results", "fits")}
        return values | ({"fits": fits} if fits else {})


def check_formulas(layers: Layers, figure: Figure, pictures: list[Picture]) -> None:
    _check_quantities(layers, figure)
    _check_theory(layers, figure, pictures)
    _check_labels(layers, figure)


def _plots(figure: Figure, pictures: list[Picture]) -> list[str]:
    """Return the names by which `ylim` can set a vertical axis."""
    kinds = {each.analysis.name: each.analysis for each in pictures}
    named = [*figure.settings.style.panels] if "moments" in kinds else []
    named += kinds["scan"].theories(figure) if "scan" in kinds else []
    return named + ["exponent"] * ("exponents" in kinds)


def _check_look(
    layers: Layers, path: tuple[str, str], section: FigureSection | FitSection, plots: list[str]
) -> None:
    _check_letters(layers, {(*path, *key): text for key, text in texts_of(section).items()})
    unknown = [name for name in section.style.ylim if name not in plots]
    shared = layers.validate(StudySection, layers.values, ()).style.ylim if unknown else ()
    for name in (name for name in unknown if name not in shared):
        remedy = f"use one of {', '.join(dict.fromkeys(plots))}" if plots else "remove it"
        raise layers.error((*path, "style", "ylim", name), f"names no panel here: {remedy}")


def _check_letters(layers: Layers, texts: dict[tuple[str, ...], str]) -> None:
    """One font has to serve all the texts of a picture."""
    letters = ""
    for key, text in texts.items():
        try:
            font_for(letters := letters_of([letters, text]))
        except ValueError as error:
            raise layers.error(key, str(error)) from None


def _check_theory(layers: Layers, figure: Figure, pictures: list[Picture]) -> None:
    drawn = {name: None for each in pictures for name in each.analysis.theories(figure)}
    for name, text in figure.settings.theory.items():
        key = ("figures", figure.name, "theory", name)
        if name not in drawn:
            remedy = f"use {', '.join(drawn)}" if drawn else "remove it"
            remedy += ", or add passage" * (
                name == "passage_density" and not figure.settings.passage
            )
            raise layers.error(key, f"no picture of this figure shows {name}: {remedy}")
        sets = figure.sets.values()
        times = landmarks(next(iter(sets)).request.times)
        try:
            curves = [theory_curve(text, each.constants, times) for each in sets]
        except ValueError as error:
            raise layers.error(key, str(error).removeprefix("theory ")) from None
        if not np.isfinite(curves).any():
            raise layers.error(key, "has no finite value in any set: check the formula")


def _check_quantities(layers: Layers, figure: Figure) -> None:
    section, sets = figure.settings, [*figure.sets.values()]
    for key, text in section.quantities.items():
        # A start that is stationary in some set is no number there.
        names = sorted(set.intersection(*({*each.constants} for each in sets)))
        try:
            quantity = Quantity(key, text, names, has_time=section.scan == "t")
            if "decades" in quantity.statistics and not any(map(_has_exponent, sets)):
                raise ValueError("has decades, but the paper predicts no exponent here: remove it")
            for each in sets:
                _check_solvable(quantity, each)
        except (ValueError, AccuracyError) as error:
            problem = str(error).removeprefix(f"{key} ").replace("observable is", "averages")
            raise layers.error(("figures", figure.name, "quantities", key), problem) from None


def _has_exponent(each: PlannedSet) -> bool:
    return bool(claim_for(each.request.model, each.request.start, each.request.observable))


def _check_solvable(quantity: Quantity, each: PlannedSet) -> None:
    for name in set(quantity.statistics) - {"decades"}:
        end = name.partition("_")[0]
        if PASSAGES not in each.values or (end != "passage" and end not in each.values[PASSAGES]):
            raise ValueError(
                f"has {name}: add passage{f'.{end}' * (end != 'passage')} to the figure"
            )
    request = each.request
    for average in set(quantity.averages.values()):
        observable = average.observable(request.observable, request.model.agents, each.constants)
        if "t" in observable.parameters:
            observable = InTime(observable=observable, times=request.times)
            at_some_times = observable.at(landmarks(request.times)[:, None])
            at_some_times(representative_states(request.model.agents), request.model.agents)
        if not in_paper(request.model, observable):
            check_solvable(*replace(request, observable=observable).problem)


def _check_labels(layers: Layers, figure: Figure) -> None:
    """Refuse a label of the figure's own that would rename nothing."""
    section = figure.settings
    constants = next(iter(figure.sets.values())).constants
    known = dict.fromkeys([*_AXES, *section.quantities, *DEFAULTS, *sweepable(section), *constants])
    for key in section.style.labels:
        if key in known:
            continue
        if key not in layers.validate(StudySection, layers.values, ()).style.labels:
            problem = f"names nothing in this figure: use one of {', '.join(known)}"
            raise layers.error(("figures", figure.name, "style", "labels", key), problem)
