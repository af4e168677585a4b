"""The folder results/provenance: the study as it ran, with a copy of each file that it fits."""

import functools
import hashlib
import json
from pathlib import Path

from nvmwf.study.config.layers import merge
from nvmwf.study.config.reader import as_yaml
from nvmwf.study.plan.study import Study
from nvmwf.study.store import claims
from nvmwf.study.store.keys import PASSAGES

FOLDER = "provenance"
TEXTS = ("study.yaml", "requirements.txt", "methods.md")
_IN_EACH_SET = ("model", "observable", "start", "passage")  # where they have one spelling


@functools.cache
def study_text(study: Study) -> str:
    """Return a study that needs nothing outside the folder, and writes to ./results."""
    files = {study.fits[slug].name: {"file": name} for slug, name in data_names(study).items()}
    values = merge(study.values, {"fits": files}) if files else study.values
    return as_yaml({key: value for key, value in values.items() if key != "results"}) + "\n"


def meaning(study: Study) -> str:
    """Hash what the study asks for. Another way to spell that leaves the stored text true."""
    asked: list[object] = []
    for slug, figure in study.figures.items():
        settings = dict(figure.settings) | dict.fromkeys(_IN_EACH_SET)
        asked.append([settings, study.sets(slug), study.sets(slug, PASSAGES)])
    asked += [dict(fit.settings) | {"file": None} for fit in study.fits.values()]
    return hashlib.sha256(json.dumps(asked, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def figures_told(study: Study) -> list[list[str | int]]:
    """Return what the job cannot learn from a figure's tables."""
    return [[slug, figure.name, figure.settings.runs] for slug, figure in study.figures.items()]


def fits_told(study: Study) -> list[dict[str, str | int]]:
    names = data_names(study)
    return [
        {"name": x.name, "file": names[slug], "draws": x.settings.draws, "seed": x.settings.seed}
        for slug, x in study.fits.items()
    ]


def data_names(study: Study) -> dict[str, str]:
    """Return the name of each fit's file within the folder: as in the study, if that can be."""
    names, taken = {}, dict.fromkeys([*TEXTS, claims.FOLDER], Path())
    for slug, fit in study.fits.items():
        given, source = Path(fit.settings.file), Path(fit.file).resolve()
        name = Path(given.name) if given.is_absolute() or ".." in given.parts else given
        name = Path(str(name).replace("<", "_"))  # the report would take it for markup
        while taken.setdefault(name.as_posix().casefold(), source) != source:
            name = name.with_name(f"{slug}-{name.name}")
        names[slug] = name.as_posix()
    return names


def data_copies(study: Study) -> dict[Path, str]:
    """Return each copy to make, with its source. A study may be run from this very folder."""
    folder = study.results / FOLDER
    pairs = ((folder / name, study.fits[slug].file) for slug, name in data_names(study).items())
    return {copy: source for copy, source in pairs if copy.resolve() != Path(source).resolve()}


def obstacle(study: Study, results: Path) -> str | None:
    """Say why the folder has to be left as it is. `results` is as the user can find it."""
    folder = study.results / FOLDER
    if folder.is_file():
        foreign = [folder]
    else:
        paths = [*(folder / name for name in TEXTS), *data_copies(study)]
        foreign = [path for path in paths if path.exists() and not claims.is_claimed(path)]
    if not foreign:
        return None
    names = ", ".join(str(results / path.relative_to(study.results)) for path in foreign)
    return (
        f"Warning: {results / FOLDER} is not kept up to date, because nvmwf did not write {names} "
        "as it now is: move that away, then run again"
    )
