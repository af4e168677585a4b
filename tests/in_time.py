"""Random models whose rates depend on t, and their transition matrices by SciPy's LSODA.

Each rate exists twice: as the text that is typed, and as a function that shares no code with it.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from nvmwf import RateModel

SEASONS = RateModel(40, "(N-X)*(2+sin(2*pi*t)+X)", "X*(2-sin(2*pi*t)+N-X)")


def carried(rates, laws, begin, end, breaks=()):
    """Return the `laws`, one in each row, at `end`. `rates(t)` is smooth between the `breaks`."""
    shape = np.shape(laws)

    def bands(t, inside):
        up, down = (np.array(np.broadcast_to(each, shape)) for each in rates(np.clip(t, *inside)))
        up[..., -1] = down[..., 0] = 0
        return np.array([down.ravel(), -(up + down).ravel(), up.ravel()])

    def change(t, p, inside):
        down, stay, up = bands(t, inside) * p
        return stay + np.roll(up, 1) + np.roll(down, -1)

    laws = np.ravel(laws)
    for first, last in itertools.pairwise(np.unique(np.clip([begin, end, *breaks], begin, end))):
        if last - first > 1e-11 * last:
            inside = (first + 1e-13 * last, last - 1e-13 * last)
            solution = solve_ivp(
                lambda s, p, t=first, piece=inside: change(t + s, p, piece),
                (0, last - first),
                laws,
                "LSODA",
                [last - first],
                jac=lambda s, _, t=first, piece=inside: bands(t + s, piece),
                lband=1,
                uband=1,
                rtol=1e-11,
                atol=1e-16,
                max_step=(last - first) / 20,
            )
            assert solution.success, solution.message
            laws = solution.y[:, -1]
    return laws.reshape(shape)


class Control(NamedTuple):
    """A function of t and x with values from 0 to 1, and the times at which it is not smooth."""

    text: str
    value: Callable
    breaks: list


def random_control(rng, last, x):
    a, turns = last * rng.uniform(0.1, 0.9), rng.uniform(0.3, 4)
    w, period = last * 10 ** rng.uniform(-4, -1), last / turns
    saw = period * np.arange(1, 5)
    near, low = a + w * np.array([-30, -6, -1, 0, 1, 6, 30]), rng.uniform(0.05, 0.25)
    some = (x >= low) * (x <= low + 0.2)  # none of which is 0, 1/2 or 1
    controls = [
        Control(
            f"(1+sin(2*pi*t/{period}))/2", lambda t: (1 + np.sin(2 * np.pi * t / period)) / 2, []
        ),
        Control(f"t/{last}", lambda t: t / last, []),
        Control(f"sqrt(t/{last})", lambda t: np.sqrt(t / last), []),
        Control(f"t/{a}*step({a}-t)", lambda t: t / a * (t <= a), [a]),
        Control(
            f"step(t-{a})*exp(-(t-{a})/{w})", lambda t: (t >= a) * np.exp(-abs(t - a) / w), near
        ),
        Control(f"step(t-{a})*sqrt((t-{a})/{last})", lambda t: np.sqrt(max(t - a, 0) / last), [a]),
        Control(f"abs(t-{a})/{last}", lambda t: abs(t - a) / last, [a]),
        Control(f"mod(t,{period})/{period}", lambda t: t % period / period, saw),
        Control(f"exp(-((t-{a})/{w})^2)", lambda t: np.exp(-(((t - a) / w) ** 2)), near),
        Control(f"1/(1+((t-{a})/{w})^2)", lambda t: 1 / (1 + ((t - a) / w) ** 2), near),
        Control(f"max(0,t/{last}-x)", lambda t: np.maximum(0, t / last - x), last * x),
        Control(f"step(t/{last}-x)", lambda t: 1.0 * (t / last >= x), last * x),
        Control(
            f"step(x-{low})*step({low + 0.2}-x)*step(t-{a})*step({a + w}-t)",
            lambda t: some * (a <= t <= a + w),
            [a, a + w],
        ),
    ]
    return controls[rng.integers(len(controls))]


class Case(NamedTuple):
    model: RateModel
    start: int | str
    times: np.ndarray
    rates: Callable
    breaks: list

    def first_law(self):
        if self.start != "stationary":
            return np.eye(self.model.agents + 1)[self.start]
        up, down = self.rates(0.0)
        law = np.append(1, np.cumprod(up[:-1] / down[1:]))
        return law / law.sum()

    def transitions(self):
        """Return the matrix that leads to each time from the one before."""
        unit, spans = np.eye(self.model.agents + 1), itertools.pairwise([0.0, *self.times])
        return [carried(self.rates, unit, *span, self.breaks) for span in spans]


def random_case(seed):
    """The control `c` weakens growth, deepens two wells, or tilts them."""
    rng = np.random.default_rng([33, seed])
    n, last = int(rng.integers(4, 45)), 10 ** rng.uniform(-0.5, 3.3)
    count = np.arange(n + 1.0)
    x, m, r = count / n, 2 * count / n - 1, rng.uniform(2, 15)
    c, value, breaks = random_control(rng, last, x)
    kind = rng.integers(5)
    if kind == 0:  # voters
        up, down = f"(N-X)*(0.2+{r}*{c}+X)", "X*(1+N-X)"

        def rates(t):
            return (n - count) * (0.2 + r * value(t) + count), count * (1 + n - count)

    elif kind == 1:  # an epidemic, which can die out
        up, down = f"({r}-{r - 0.4}*{c})*X*(1-x)", "X"

        def rates(t):
            return (r - (r - 0.4) * value(t)) * count * (1 - x), count

    elif kind == 2:  # a magnet with two symmetric wells
        field = f"tanh((1.1+{c})*(2*x-1))"
        up, down = f"(N-X)*(1+{field})/2", f"X*(1-{field})/2"

        def rates(t):
            field = np.tanh((1.1 + value(t)) * m)
            return (n - count) * (1 + field) / 2, count * (1 - field) / 2

    elif kind == 3:  # a magnet with Metropolis's rates, whose kinks LSODA has to find
        gain = f"(2.6*(2*x-1)+2*{c}-1)"
        up, down = f"(N-X)*min(1,exp({gain}))", f"X*min(1,exp(-{gain}))"

        def rates(t):
            odds = np.exp(2.6 * m + 2 * value(t) - 1)
            return (n - count) * np.minimum(1, odds), count * np.minimum(1, 1 / odds)

    else:  # a population that is culled, and can die out
        up, down = "3*X*(1-x)", f"X*(0.3+{r**2}*{c})"

        def rates(t):
            return 3 * count * (1 - x), count * (0.3 + r**2 * value(t))

    is_stationary = kind in (0, 2, 3) and rng.random() < 0.5 and "-x)" not in c
    start = "stationary" if is_stationary else int(rng.integers(1, n))
    times = np.append(np.sort(rng.uniform(0, last, rng.choice([0, 0, 1, 2, 5]))), last)
    if is_stationary:
        times = np.append(0.0, times)
    return Case(RateModel(n, up, down), start, times, rates, list(breaks))
