"""Each method and two peers on the same work, against N, with the error of each."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import DOCS, START, TIMES, duration, power, table, timed
from benchmarks.peers import EVEN_TIMES, gillespy2_sampler, rebop_sampler
from nvmwf import VoterModel, exact_moments, expected_moments, simulate
from nvmwf.core.support.arrays import Floats

_RUNS = 1000
_ALPHA = 2
_POPULATIONS = (10**2, 10**3, 10**4, 10**5, 10**6, 10**9)
# The runs that are timed at each population; the time is scaled to 1000.
_TIMED = {
    "GillesPy2": (1000, 30, 1),
    "rebop": (1000, 200, 3),
    "gillespie": (1000, 1000, 64),
    "downscale": (1000,) * 6,
    "graded": (1000,) * 6,
    "coalescent": (1000,) * 6,
    "transition": (1000,) * 6,
}
_PEERS = {"GillesPy2": gillespy2_sampler, "rebop": rebop_sampler}


def _measure(name: str, model: VoterModel, runs: int) -> tuple[float, float, float]:
    """Return the time for 1000 runs, the bias of the variance and the sample's distance."""
    x: Floats
    if name in _PEERS:
        seconds, counts = timed(_PEERS[name](model), runs)
        times, x, bias = EVEN_TIMES[1:], counts / model.agents, 0.0
    else:
        options = {"method": name, "alpha": _ALPHA}
        simulate(model, START, TIMES[:1], 1, **options)  # compile
        seconds, paths = timed(simulate, model, START, TIMES, runs, seed=1, **options)
        times, x = TIMES, (paths["X"] / paths["N"]).to_numpy().reshape(runs, -1)
        truth = exact_moments(model, START, TIMES, alpha=_ALPHA)["variance"]
        bias = (
            (expected_moments(model, START, TIMES, **options)["variance"] / truth - 1).abs().max()
        )
    exact = exact_moments(model, START, times)
    distance = (x.mean(axis=0) - exact["mean"]) / np.sqrt(exact["variance"] / runs)
    return seconds * _RUNS / runs, bias, float(np.sqrt((distance**2).mean()))


def against_population() -> str:
    rows, curves = [], {}
    for name, timed_runs in _TIMED.items():
        agents = _POPULATIONS[: len(timed_runs)]
        cases = zip(agents, timed_runs, strict=True)
        found = [_measure(name, VoterModel(n, 3, 4), runs) for n, runs in cases]
        seconds, bias, distance = np.transpose(found)
        curves[name] = [*zip(agents, seconds, bias, strict=True)]
        times = [*map(duration, seconds), *[""] * (len(_POPULATIONS) - len(agents))]
        error = f"{bias.max():.2%}" if bias.max() > 1e-8 else "exact"
        rows.append([name, *times, error, f"{distance.max():.1f}"])
    _plot(curves)
    first, *others = map(power, _POPULATIONS)
    return table(["method", f"N = {first}", *others, "bias", "distance"], rows)


def _plot(curves: dict[str, list[tuple[int, float, float]]]) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for (name, points), marker in zip(curves.items(), "xs^vDo*", strict=True):
        agents, seconds, bias = np.transpose(points)
        error = f"bias up to {bias.max():.2%}" if bias.max() > 1e-8 else "exact"
        line = "--" if name in _PEERS else "-"
        axes.loglog(agents, seconds, marker + line, label=f"{name} ({error})")
    axes.set(xlabel="agents $N$", ylabel="seconds for 1000 runs to $t = 3$")
    axes.legend(frameon=False)
    figure.savefig(DOCS / "images/methods.png", dpi=130)
