"""The provenance: how each result was made, in sentences for a paper, and with which versions."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from typing import Any

from nvmwf import __version__
from nvmwf.core.simulation.sampler import METHODS
from nvmwf.study.report.summary import markdown_text
from nvmwf.study.sets import Times, count_times, expand_times, is_linear

Metadata = Mapping[str, Any]

_PAPER = (
    "R. Kazakevičius and A. Kononovicius, *Anomalous diffusion in nonlinear transformations of the "
    "noisy voter model*, Phys. Rev. E 103, 032154 (2021)"
)
_PAPER_RATES = {
    "up": "h x^(2 eta - 1) (N - X) (epsilon1 + X)",
    "down": "h x^(2 eta - 1) X (epsilon2 + N - X)",
}
_SOURCES = {"full chain": "over all states", "graded lattice": "on a graded subset of the states"}
_SPELT = {"agents": "N", "start": "X(0)"}
# For a checkout that was never installed, and so has no list of its own.
_ESSENTIAL = ("matplotlib", "numba", "numpy", "pandas", "pyarrow", "scipy", "snakemake")
_MOST_LISTED = 8  # values of one parameter; more are given as a range


def installed_versions() -> dict[str, str]:
    """Return those of nvmwf and of all that it depends on."""
    versions, pending = {}, ["nvmwf", *_ESSENTIAL]
    while pending:
        name = re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", pending.pop())[0]).lower()
        if name not in versions and (found := next(iter(metadata.distributions(name=name)), None)):
            versions[name] = found.version
            pending += (needed for needed in found.requires or () if "extra ==" not in needed)
    versions.pop("nvmwf", None)
    return {"nvmwf": __version__} | dict(sorted(versions.items()))


def as_methods(told: Mapping[str, str], installed: Mapping[str, str]) -> str:
    """`told` has the paragraph of each figure and fit, by its name."""
    paragraphs = [
        "# Methods",
        f"All results were computed with nvmwf {__version__} [2], NumPy {installed['numpy']}, "
        f"SciPy {installed['scipy']} and numba {installed['numba']}. Below, X of N agents are in "
        "the first state, and x = X / N. Error bars are one standard error, unless a picture names "
        "an interval.",
        *(f"**{markdown_text(name)}.** {text}" for name, text in told.items()),
        "## To cite",
        f"1. {_PAPER}.\n2. nvmwf, version {__version__}.",
        "## To repeat this study",
        "Install that version of nvmwf from its source, with `pip install --constraint "
        "requirements.txt path/to/nvmwf`. Then run `nvmwf study.yaml` in a copy of this folder.",
    ]
    return "\n\n".join(paragraphs) + "\n"


def of_figure(
    runs: int, moments: Metadata, exact: Metadata, passage: Metadata | None, bias: float | None
) -> str:
    """Take the metadata of its tables, and the largest `bias` of downscaling in the variance."""
    sets = [*moments["parameters"].values()]
    observable = sets[0].get("observable", "x")
    if sets[0]["alpha"] is not None and "observable" not in sets[0]:
        observable = "y = (x / (1 - x))^(1 / alpha)"
    subject = "The parameters were" if len(sets) == 1 else f"The {len(sets)} parameter sets had"
    sentences = [
        _model(sets[0].get("model")),
        f"{subject} {_values(sets)}.",
        f"The observable `{observable}` was followed at {_times(moments['times'])}.",
        *_sampling(runs, "runs", moments),
    ]
    if bias is not None:
        sentences.append(f"Downscaling changes the variance by up to {bias:.1%}.")
    sentences.append(_solution(exact))
    if passage:
        ends = [{k: x.get(k) for k in ("lower", "upper")} for x in passage["parameters"].values()]
        sentences.append(f"First passages were to the thresholds {_values(ends)}.")
        sentences += _sampling(runs, "passage times", passage)
    return " ".join(sentences)


def _model(rates: Mapping[str, str] | None) -> str:
    kind = "a birth-death process" if rates else "the noisy voter model of Ref. [1]"
    up, down = ((rates or _PAPER_RATES)[way] for way in ("up", "down"))
    return (
        f"The model is {kind}, in which X rises by one at the rate `{up}` and falls by one at the "
        f"rate `{down}`."
    )


def _values(sets: Sequence[Metadata]) -> str:
    """Give each parameter with its values in all the sets."""
    values: dict[str, dict[Any, None]] = {}
    for plain in sets:
        for key, value in (dict(plain) | plain.get("parameters", {})).items():
            if isinstance(value, int | float) or key == "start":
                values.setdefault(key, {})[value] = None
    values.pop("tolerance", None)
    return "; ".join(_assigned(_SPELT.get(key, key), [*taken]) for key, taken in values.items())


def _assigned(name: str, values: list[Any]) -> str:
    name = markdown_text(name)
    if len(values) > _MOST_LISTED and not any(isinstance(value, str) for value in values):
        return f"{len(values)} values of {name} from {min(values):.12g} to {max(values):.12g}"
    spelt = [value if isinstance(value, str) else f"{value:.12g}" for value in values]
    return f"{name} = {_listed(spelt, 'or')}"


def _times(times: Times) -> str:
    first, last = expand_times(times)[[0, -1]]
    if count_times(times) == 1:
        return f"t = {last:g}"
    spacing = "evenly spaced " if is_linear(times) else "log-spaced " * isinstance(times, dict)
    return f"{count_times(times)} {spacing}times from {first:g} to {last:g}"


def _sampling(runs: int, what: str, table: Metadata) -> list[str]:
    ways = {
        name: _way(method, table["parameters"][name].get("tolerance"))
        for name, method in table["method"].items()
        if method != "none"
    }
    if not ways:
        return [f"No {what} were sampled."]
    return [
        f"For each set, {runs} {what} were drawn with the seed {table['seed']}, by "
        f"{'; or by '.join(dict.fromkeys(ways.values()))}."
    ]


def _way(method: str, tolerance: float | None) -> str:
    text = f"{METHODS[method].description} (`{method}`)"
    if tolerance:
        return f"{text}, within a tolerance of {100 * tolerance:g}% in the variance"
    return text if METHODS[method].is_biased else f"{text}, which is exact"


def _solution(exact: Metadata) -> str:
    sources = (_SOURCES[method.rpartition(", ")[2]] for method in exact["method"].values())
    bound = 10.0 ** (math.floor(math.log10(max(exact["error"].values()))) + 1)
    return (
        f"The exact moments solve the master equation {_listed(dict.fromkeys(sources), 'or')}, "
        f"with an estimated relative error below {bound:g}."
    )


def of_fit(found: Metadata) -> str:
    fixed = {key: x for key, x in found["parameters"].items() if key not in found["free"]}
    remarks = ""
    if dates := found.get("dates"):
        remarks = (
            f" That of {markdown_text(_listed(dates))} ends where the log-likelihood has dropped "
            "by 3.68, as a change point requires (D. Siegmund, *Confidence sets in change-point "
            "problems*, Stanford technical report, 1987)."
        )
    if failed := found["failed_checks"]:
        tests = _listed(f"{test} (p = {found['checks'][test]:.1g})" for test in failed)
        remarks += (
            f" The model fails the check of {tests}, so it does not describe this series, and "
            "the intervals need not cover as stated."
        )
    return (
        f"The series is from the file {markdown_text(found['file'])}, whose SHA-256 checksum is "
        f"`{found['checksum']}`. {_model(found.get('model'))} "
        f"The fit is by maximum likelihood over {markdown_text(_listed(found['free']))}, with "
        f"{_values([fixed])}. Intervals are 95% profile intervals.{remarks} "
        f"The posterior has {found['draws']} draws, with the seed {found['seed']}."
    )


def _listed(words: Iterable[str], conjunction: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last
