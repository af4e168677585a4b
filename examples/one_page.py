"""The paper on one page: a column of its Fig. 1, with nothing of nvmwf.

Kazakevičius and Kononovicius, Phys. Rev. E 103, 032154 (2021). Time is in units of 1 / h.
For its Fig. 4, set START to 99_990.
"""

import matplotlib.pyplot as plt
import numba
import numpy as np
from scipy.special import gamma, hyp1f1

AGENTS, START = 100_000, 10  # N, and X at t = 0
EPSILON1, EPSILON2, ALPHA = 3.0, 4.0, 2.0  # mu = 0
RUNS, SEED = 1000, 2021
TIMES = np.geomspace(1e-6, 3, 100)
THRESHOLD, DIVISOR, SMALL_POPULATION = 100, 10, 1000  # of Appendix A


@numba.njit
def rates(X: int, N: int) -> tuple[float, float]:
    """Eq. (1): the rates of X -> X + 1 and of X -> X - 1."""
    return (N - X) * (EPSILON1 + X), X * (EPSILON2 + N - X)


@numba.njit
def simulate(start: int, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gillespie's method with the downscaling of Appendix A. Return X and N at each time."""
    X, N, t = start, AGENTS, 0.0
    path = np.empty((2, times.size))
    observed = 0
    while observed < times.size:
        up, down = rates(X, N)
        t += rng.exponential(1 / (up + down))

        # The state lasts until the event, so it is that of every time before it.
        while observed < times.size and times[observed] < t:
            path[0, observed], path[1, observed] = X, N
            observed += 1

        if rng.random() < up / (up + down):
            X += 1
            has_left_the_end = X == THRESHOLD
        else:
            X -= 1
            has_left_the_end = X == N - THRESHOLD

        # Far from an end single agents no longer matter, and a tenth of them is much faster.
        if has_left_the_end and N > SMALL_POPULATION:
            X, N = X // DIVISOR, N // DIVISOR
    return path


def observable(X: np.ndarray | int, N: np.ndarray | int) -> np.ndarray:
    """Eq. (4). It is singular at the ends, which count as half an agent further in."""
    x = np.clip(X, 0.5, N - 0.5) / N
    return (x / (1 - x)) ** (1 / ALPHA)


def sampled_moments(start: int, times: np.ndarray, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of y over the runs."""
    rng = np.random.default_rng(SEED)
    y = np.array([observable(*simulate(start, times, rng)) for _ in range(runs)])
    return y.mean(axis=0), y.var(axis=0, ddof=1)


def approximate_moment(k: int, start: int, times: np.ndarray) -> np.ndarray:
    """Eq. (14): the k-th moment of y, with the parameters of Eq. (8) for the nearer end."""
    if start < AGENTS / 2:
        eta, lambda_ = 1 - ALPHA / 2, 1 - ALPHA * EPSILON1
    else:
        eta, lambda_ = 1 + ALPHA / 2, 1 + ALPHA * EPSILON2
    sigma_squared = 2 / ALPHA**2
    y0 = observable(start, AGENTS)

    a, b = k / (2 * (eta - 1)), (lambda_ - 1) / (2 * (eta - 1))
    tau = 2 * (eta - 1) ** 2 * sigma_squared * times
    return gamma(b - a) / gamma(b) * tau**-a * hyp1f1(a, b, -(y0 ** (2 * (1 - eta))) / tau)


def approximate_moments(start: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance that Eq. (14) gives."""
    mean = approximate_moment(1, start, times)
    return mean, approximate_moment(2, start, times) - mean**2


def main() -> None:
    sampled = sampled_moments(START, TIMES, RUNS)
    approximate = approximate_moments(START, TIMES)

    figure, panels = plt.subplots(2, sharex=True, figsize=(4, 5), layout="constrained")
    for axes, points, curve in zip(panels, sampled, approximate, strict=True):
        axes.loglog(TIMES, points, "o", color="tab:red", markersize=3, label=f"{RUNS} runs")
        axes.loglog(TIMES, curve, color="black", label="Eq. (14)")
    panels[0].set(ylabel="mean of $y$")
    panels[1].set(xlabel="$t$", ylabel="variance of $y$")
    panels[0].legend()
    figure.savefig("one_page.png", dpi=150)


if __name__ == "__main__":
    main()
