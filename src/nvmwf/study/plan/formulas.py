"""Check what a figure's pictures are to show: its quantities, its theory and its labels."""

from dataclasses import replace

import numpy as np

from nvmwf.analyses.scans.average import InTime
from nvmwf.analyses.scans.quantities import DEFAULTS, Quantity
from nvmwf.core.formulas.claim import in_paper
from nvmwf.core.lattices.graded import check_solvable
from nvmwf.core.models.formula import theory_curve
from nvmwf.core.models.states import representative_states
from nvmwf.core.support.arrays import landmarks
from nvmwf.core.support.errors import AccuracyError
from nvmwf.study.config.layers import Layers
from nvmwf.study.config.schema import StudySection
from nvmwf.study.plan.figures import Figure, PlannedSet
from nvmwf.study.plan.parameters import sweepable
from nvmwf.study.plan.pictures import Picture
from nvmwf.study.store.keys import PASSAGES

# What a label can rename in any figure.
_AXES = ("t", "v", "passage_time", "passage_density", "exponent", "theory")


def check_formulas(layers: Layers, figure: Figure, pictures: list[Picture]) -> None:
    _check_quantities(layers, figure)
    _check_theory(layers, figure, pictures)
    _check_labels(layers, figure)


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
            quantity = Quantity(key, text, names)
            for each in sets:
                _check_solvable(quantity, each)
        except (ValueError, AccuracyError) as error:
            problem = str(error).removeprefix(f"{key} ").replace("observable is", "averages")
            raise layers.error(("figures", figure.name, "quantities", key), problem) from None


def _check_solvable(quantity: Quantity, each: PlannedSet) -> None:
    for name in quantity.statistics:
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
            observable(representative_states(request.model.agents), request.model.agents)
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
