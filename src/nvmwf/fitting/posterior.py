"""Draws from the posterior by adaptive importance sampling, with a diagnostic of their worth.

The first proposal is a mixture of Student laws. Later ones add a kernel density estimate of the
weighted draws so far. Every draw is weighed by the posterior over the mixture of all proposals, so
no round is preferred for what it happened to miss. See Cornuet et al., "Adaptive multiple
importance sampling", Scand. J. Stat. 39, 798 (2012).

The Student laws lie at each mode and along its ridges. A ridge is the profile of one coordinate.
Where it bends or narrows, draws around the mode never meet it, and nothing in their weights shows
that they have not.
"""

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, softmax

from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.progress import when_slow
from nvmwf.fitting.likelihood.observation import BAND
from nvmwf.fitting.search.intervals import may_hide_noise, noise_prior
from nvmwf.fitting.search.maxima import Search
from nvmwf.fitting.search.maximize import Objective, Optimum, Region, inverse, maximize
from nvmwf.fitting.search.profile import Profile
from nvmwf.fitting.search.surface import Axis, Surface
from nvmwf.fitting.settings import OBSERVING, SAMPLES

_ROUND = 200  # draws, at the least
_MOST_ROUNDS = 50  # after which it warns
_WANTED_SHARE = 0.25  # of the draws that are asked for, so many should be effective
_STUDENT_SHARE = 0.25  # of the draws, which always come from laws with heavy tails
_FEWEST_TO_LEARN = 30  # effective draws; with fewer, the weights are flattened first
_TAIL_FACTOR = 3  # by which the tails get more kernels than their share, as intervals end there
_MOST_KERNELS = 1000  # each costs time for every draw
_IGNORED = 20.0  # no draw so far below the mode has any weight
_MOST_MODES = 4  # that get laws of their own; a date has dozens
_OFF_ZERO = 0.2  # of an overdispersion's unit: where a mode is sought
_GROUPS = 4  # of the draws, which R-hat compares
_MAX_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100  # the usual limits for calling draws converged

_DEGREES = 4  # heavy tails
_MINOR = 7.0  # a log-density this far below the highest mode's holds next to no probability
_TAIL = 4.0  # a ridge is left once it is this far down, where 0.2% of a normal law remain
_THINNEST = 1e-9  # a smaller ratio of variances is singular to SciPy
_MOST_STRIDES = _MOST_STRETCHES = 12
_FALLS = (0.5, 6.0)  # within two standard deviations, on the gentler side; a normal law has 2
_COARSE = 0.4  # the precision of a point on a ridge
_UNCOVERED = 0.7  # a draw that would weigh twice as much as one at the mode asks for another law

_CENTRAL_95 = 3.92  # standard deviations
_PRIOR_TAIL = 1e-12  # of a prior, beyond which nothing is drawn


class _Draws:
    """All points so far, with the log-densities of the posterior and of the summed proposals."""

    def __init__(self, size: int) -> None:
        self.points, self._proposals = np.empty((0, size)), list[_Proposal]()
        self._posterior, self._proposed = np.empty((2, 0))

    def add(self, proposal: "_Proposal", points: Floats, posterior: Floats) -> None:
        """Take in a round. All have the same number of draws."""
        points, posterior = points[posterior > -np.inf], posterior[posterior > -np.inf]
        self._proposals.append(proposal)
        if self.points.size:
            later = proposal.log_density(self.points, are_learnt=True)
            self._proposed = np.logaddexp(self._proposed, later)
        if points.size:
            proposed = logsumexp([each.log_density(points) for each in self._proposals], axis=0)
            self._proposed = np.append(self._proposed, proposed)
            self._posterior = np.append(self._posterior, posterior)
            self.points = np.vstack([self.points, points])

    @property
    def weights(self) -> Floats:
        return np.asarray(softmax(self._posterior - self._proposed))


def sample_posterior(
    search: Search, objective: Objective, draws: int, seed: int, given: Mapping[str, Any]
) -> pd.DataFrame:
    surface, rng = search.surface, np.random.default_rng(seed)
    axes = [_for_draws(axis, surface) for axis in surface.axes]

    def converted(point: Floats, old: list[Axis], new: list[Axis]) -> Floats:
        each = zip(point, old, new, strict=True)
        return np.array([x if a is b else b.coordinate(a.value(x)) for x, a, b in each])

    def likelihood(point: Floats, floor: float) -> Floats:
        return objective(converted(point, axes, surface.axes), floor)

    def terms(point: Floats, floor: float) -> Floats:
        prior = float(priors(point[None])[0])
        return np.append(likelihood(point, floor - prior), prior)

    ends = [converted(x, surface.axes, axes) for x in (search.region.low, search.region.high)]
    priors = Priors(surface, axes, ends, surface.values(search.best.point), given)
    inwards = 1e-6 * (priors.high - priors.low)
    region = replace(surface.region, low=priors.low + inwards, high=priors.high - inwards)
    is_other = np.array([a is not b for a, b in zip(axes, surface.axes, strict=True)])
    maxima = [search.best, *search.others][:_MOST_MODES]
    starts = [converted(x.point + _OFF_ZERO * is_other, surface.axes, axes) for x in maxima]
    modes = modes_near(terms, starts, region)
    laws = covering_laws(terms, modes, region)
    if surface.settings.is_typed:  # it may have a wide plateau beyond a valley
        laws.append(wide_law(*np.clip(priors.quantiles([0.15, 0.85]), region.low, region.high)))
    mode, proposal = modes[0], _Proposal(laws)

    wanted = max(_WANTED_SHARE * draws, min(_FEWEST_EFFECTIVE, draws / 2))
    drawn = _Draws(mode.point.size)
    with when_slow("posterior", wanted) as bar:
        for _ in range(_MOST_ROUNDS):
            points = proposal.draw(max(_ROUND, int(wanted / 3)), rng)
            densities = priors(points)
            for index in np.flatnonzero(densities > -np.inf):
                floor = mode.value - _IGNORED - densities[index]
                densities[index] += likelihood(points[index], floor).sum()
            densities[densities <= mode.value - _IGNORED] = -np.inf  # those are only bounds
            drawn.add(proposal, points, densities)
            found = (drawn.points, drawn.weights) if drawn.points.size else None
            points, weights = found or (mode.point[None], np.ones(1))
            # Resampling adds a little noise of its own.
            each = 1 / (1 / _effective_draws(points, weights) + 1 / (4 * draws))
            bar.update(max(min(effective := each.min(), wanted) - bar.n, 0))
            if effective >= wanted:
                break
            proposal = proposal.learnt(points, weights, rng)

    r_hat = _r_hat(points, weights)
    converged = r_hat.max() <= _MAX_R_HAT and effective >= min(_FEWEST_EFFECTIVE, draws / 5)
    if not converged:
        warnings.warn(
            f"the posterior has not converged (R-hat {r_hat.max():.2f}, {effective:.0f} "
            "effective draws): ask for more draws, fix a parameter, or narrow a prior",
            stacklevel=5,
        )
    chosen = points[rng.permutation(_resampled(weights, draws, rng))]
    table = pd.DataFrame({axis.name: axis.value(x) for axis, x in zip(axes, chosen.T, strict=True)})
    if "start" in table and surface.data.kind == SAMPLES:
        table["start"] = table["start"].round()
    table.attrs.update(
        seed=seed,
        converged=bool(converged),
        r_hat=dict(zip(table, r_hat.tolist(), strict=True)),
        effective_draws=dict(zip(table, np.minimum(each, draws).tolist(), strict=True)),
    )
    return table


class _CubeRoot(Axis):
    """A maximum is often at an overdispersion of 0, and the posterior then near exponential.

    The cube root of such a number is near normal, so that few draws are wasted.
    """

    def coordinate(self, value: Any) -> Any:
        return np.cbrt(np.clip(value, *self.searched) / self.unit)

    def value(self, coordinate: Any) -> Any:
        return np.clip(self.unit * coordinate**3, *self.searched)

    def log_slope(self, coordinate: Any) -> Any:
        return 2 * np.log(coordinate)


def _for_draws(axis: Axis, surface: Surface) -> Axis:
    is_overdispersion = axis.name == "overdispersion" and surface.data.kind == SAMPLES
    return _CubeRoot(*axis) if is_overdispersion else axis


class _Proposal:
    """Student laws, whose heavy tails keep every weight bounded, and perhaps a kernel estimate.

    The first law has over half their share, and follows the draws. The others stay where they are.
    """

    def __init__(self, students: list[Any], kernels: Any = None, from_itself: Any = 0.0) -> None:
        """`from_itself` is the density that each point which was learnt has from its own kernel."""
        self._students, self._kernels, self._from_itself = students, kernels, from_itself
        self._shares = (1 / len(students) + np.eye(len(students))[0]) / 2

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        drawn = np.array([law.rvs(count, rng).reshape(count, -1) for law in self._students])
        points = drawn[rng.choice(len(drawn), count, p=self._shares), np.arange(count)]
        if self._kernels is not None:
            others = rng.random(count) > _STUDENT_SHARE
            points[others] = self._kernels.resample(int(others.sum()), seed=rng).T
        return np.asarray(points)

    def log_density(self, points: Floats, are_learnt: bool = False) -> Floats:
        """Points that were learnt leave out their own kernels, which would thin the tails."""
        each = [np.atleast_1d(law.logpdf(points)) for law in self._students]
        students = logsumexp(each, axis=0, b=self._shares[:, None])
        if self._kernels is None:
            return np.asarray(students)
        density = self._kernels.pdf(points.T) - (self._from_itself if are_learnt else 0.0)
        kernels = np.log(np.maximum((1 - _STUDENT_SHARE) * density, 1e-300))
        return np.asarray(np.logaddexp(students + math.log(_STUDENT_SHARE), kernels))

    def learnt(self, points: Floats, weights: Floats, rng: np.random.Generator) -> "_Proposal":
        first, *others = self._students
        if np.count_nonzero(weights) < 2 * _FEWEST_TO_LEARN:  # most draws were hopeless
            return _Proposal([student(points[weights.argmax()], first.shape / 4), *others])
        while 1 / (weights @ weights) < _FEWEST_TO_LEARN:
            weights = weights**0.7 / (weights**0.7).sum()
        wanted = weights * np.where(_in_tails(points, weights), _TAIL_FACTOR, 1)
        picks = _resampled(wanted / wanted.sum(), _MOST_KERNELS, rng)
        picked, repeats = np.unique(picks, return_counts=True)
        kernels = stats.gaussian_kde(points[picked].T, weights=repeats)
        shape = np.atleast_2d(np.cov(points.T, aweights=weights))
        peak = np.linalg.det(2 * math.pi * kernels.covariance) ** -0.5
        from_itself = peak * np.bincount(picked, kernels.weights, len(points))
        return _Proposal([student(weights @ points, shape), *others], kernels, from_itself)


def _in_tails(points: Floats, weights: Floats) -> Any:
    """Mark the points that lie outside the central 95% along some axis."""
    below = _weight_below(points, weights)
    return ((below <= BAND[0]) | (below > BAND[1])).any(axis=1)


def _weight_below(points: Floats, weights: Floats) -> Floats:
    """Return, for each point and axis, the weight of the points up to it."""
    order = np.argsort(points, axis=0)
    return np.take_along_axis(weights[order].cumsum(axis=0), order.argsort(axis=0), axis=0)


def _effective_draws(points: Floats, weights: Floats) -> Floats:
    """Return, for each axis, how many independent draws fix its bulk and both tails as well."""
    below, squares = _weight_below(points, weights), weights**2
    tails = [squares @ ((below <= share) - share) ** 2 / np.prod(BAND) for share in BAND]
    return np.asarray(1 / np.maximum(np.max(tails, axis=0), squares.sum()))


def _resampled(weights: Floats, count: int, rng: np.random.Generator) -> Any:
    """Systematic resampling, which repeats each draw as nearly as its weight asks."""
    return np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count)


def _r_hat(points: Floats, weights: Floats) -> Floats:
    """Compare the means of interleaved groups with the spread of all draws."""
    groups = np.arange(weights.size) % _GROUPS
    totals = np.maximum(np.bincount(groups, weights, _GROUPS), 1e-300)
    centred = points - weights @ points
    means = np.array([np.bincount(groups, weights * x, _GROUPS) / totals for x in centred.T])
    between, total = means**2 @ totals, weights @ centred**2
    return np.asarray(np.sqrt((total + 1e-300) / np.maximum(total - between, 1e-300)))


def student(centre: Floats, shape: Floats) -> Any:
    regular = shape + _THINNEST * np.trace(shape) * np.eye(centre.size)
    return stats.multivariate_t(centre, regular, df=_DEGREES)


def wide_law(low: Floats, high: Floats) -> Any:
    """Return a law whose bulk spans this box."""
    return student((low + high) / 2, np.diag((high - low) ** 2 / 4 + _THINNEST))


def modes_near(terms: Objective, points: list[Floats], region: Region) -> list[Optimum]:
    """Return the modes of the posterior that lie near these `points`, the highest first."""
    modes: list[Optimum] = []
    for start in map(region.nearest, points):
        least = modes[0].value - _MINOR if modes else -math.inf
        if terms(start, least).sum() > least:
            mode = maximize(terms, start, region, 1e-3, known=modes)
            modes += [] if any(mode is known for known in modes) else [mode]
    if not modes:
        raise ValueError("priors: the series is impossible under them: widen them")
    return sorted(modes, key=lambda mode: -mode.value)


def covering_laws(terms: Objective, modes: list[Optimum], region: Region) -> list[Any]:
    laws = [_law_at(terms, mode, region) for mode in modes]

    def log_weight(optimum: Optimum) -> float:
        return float(optimum.value - max(law.logpdf(optimum.point) for law in laws))

    highest, heaviest = modes[0].value, log_weight(modes[0]) + _UNCOVERED
    for mode, law in zip(modes, laws.copy(), strict=True):
        for axis, way in itertools.product(range(mode.point.size), (-1, 1)):
            profile = Profile(terms, region, axis, highest, _COARSE, [mode.point])
            last = mode._replace(curvature=np.linalg.inv(law.shape))
            walk = profile.walk(last, way, math.sqrt(2 * _TAIL))
            for found in itertools.islice(walk, _MOST_STRIDES):
                if found.value > highest - _MINOR and log_weight(found) > heaviest:
                    stride = found.point[axis] - last.point[axis]
                    laws.append(_confined(_law_at(terms, found, region), axis, stride))
                if (last := found).value < highest - _TAIL:
                    break
    return laws


def _law_at(terms: Objective, optimum: Optimum, region: Region) -> Any:
    """Return the law with the curvature there, stretched where a jump or an edge belies that."""
    shape, floor = covariance(terms, optimum, region), optimum.value - _FALLS[1]
    steps, factors = 2 / np.sqrt(np.diag(np.linalg.inv(shape))), np.ones(len(shape))
    for axis, step in enumerate(np.diag(steps)):
        for _ in range(_MOST_STRETCHES):
            sides = (optimum.point + way * factors[axis] * step for way in (-1, 1))
            fall = optimum.value - max(terms(side, floor).sum() for side in sides)
            if _FALLS[0] < fall < _FALLS[1]:
                break
            factors[axis] *= 2.5 if fall <= _FALLS[0] else 0.5
    return student(optimum.point, shape * np.outer(factors, factors))


def _confined(law: Any, axis: int, stride: float) -> Any:
    """Narrow a law to its own stretch of a ridge, however level that is."""
    precision = np.linalg.inv(law.shape)
    precision[axis, axis] += (2 / stride) ** 2
    return student(law.loc, np.linalg.inv(precision))


def covariance(objective: Objective, optimum: Optimum, region: Region) -> Floats:
    """Return the inverse curvature at an optimum, from second differences."""
    size = optimum.point.size
    rough = np.maximum(np.diag(optimum.curvature), 0.0)  # rounding can leave a flat axis below 0
    steps = np.clip(0.1 / np.sqrt(rough + 1e-12), 1e-4, 0.05)
    centre = np.clip(optimum.point, region.low + 2 * steps, region.high - 2 * steps)

    def value(*axes: tuple[int, int]) -> float:
        point = centre.copy()
        for axis, way in axes:
            point[axis] += way * steps[axis]
        return float(objective(point, -math.inf).sum())

    middle, curvature = value(), np.empty((size, size))
    second_differences = [2 * middle - value((i, 1)) - value((i, -1)) for i in range(size)]
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        both = second_differences[i]
        if i != j:
            diagonal = 2 * middle - value((i, 1), (j, 1)) - value((i, -1), (j, -1))
            both = (diagonal - second_differences[i] - second_differences[j]) / 2
        curvature[i, j] = curvature[j, i] = both / (steps[i] * steps[j])
    if not np.isfinite(curvature).all():  # an edge is too near for differences
        curvature = optimum.curvature
    return inverse(curvature)


class Priors:
    """Independent priors, as a density in the coordinates of some `axes`, between two `ends`."""

    def __init__(
        self,
        surface: Surface,
        axes: list[Axis],
        ends: list[Floats],
        estimates: Mapping[str, float],
        given: Mapping[str, Any],
    ):
        for name, prior in given.items():
            if name not in estimates or not (hasattr(prior, "logpdf") and hasattr(prior, "ppf")):
                raise ValueError(
                    f"priors: {name} must be one of {', '.join(estimates)}, with a SciPy "
                    "distribution such as scipy.stats.lognorm(1, scale=5)"
                )
        self._axes = axes
        self._laws = [
            given.get(axis.name) or _default(surface, axis, estimates[axis.name])
            for axis in surface.axes
        ]
        self.low, self.high = np.clip(self.quantiles([_PRIOR_TAIL, 1 - _PRIOR_TAIL]), *ends)
        for axis, low, high in zip(self._axes, self.low, self.high, strict=True):
            if not low < high:
                raise ValueError(f"priors: that of {axis.name} is out of range")

    def quantiles(self, shares: list[float]) -> Floats:
        """Return a point for each of the `shares`."""
        both = zip(self._axes, self._laws, strict=True)
        return np.array([axis.coordinate(law.ppf(shares)) for axis, law in both]).T

    def __call__(self, points: Floats) -> Floats:
        """Return the log-density of each row of `points`."""
        inside = np.clip(points, self.low, self.high)
        total = sum(
            law.logpdf(axis.value(column)) + axis.log_slope(column)
            for axis, law, column in zip(self._axes, self._laws, inside.T, strict=True)
        )
        return np.where((points == inside).all(axis=1), total, -np.inf)


def _default(surface: Surface, axis: Axis, estimate: float) -> Any:
    """Return a wide prior: the one for a parameter of that name, or else one for any."""
    settings, name, (low, high) = surface.settings, axis.name, axis.range
    has_known_meaning = name in OBSERVING[settings.kind] or not surface.settings.is_typed
    if has_known_meaning and (prior := _known(surface, axis)):
        return prior
    if math.isfinite(high - low):
        return stats.uniform(low, high - low)
    centre = estimate
    if name in settings.guessed:  # the user's value, unless that is in another unit of time
        firsts = float(settings.value(name)), surface.first[name]
        centre = min(firsts, key=lambda x: abs(axis.coordinate(x) - axis.coordinate(estimate)))
    if not axis.unit:
        return stats.lognorm(3.0, scale=centre if centre > 0 else estimate)
    return stats.norm(centre, 100 * max(abs(centre), abs(estimate), axis.unit))


def _known(surface: Surface, axis: Axis) -> Any:
    """Return the prior that the manual gives this name, if any. Rates go by the typical gap."""
    gap = surface.data.typical_gap
    match axis.name:
        case "epsilon1" | "epsilon2":
            return stats.lognorm(3.0, scale=3.0)
        case "h" if may_hide_noise(surface.settings):
            return noise_prior(surface)
        case "h":
            return stats.lognorm(5.0, scale=1e-3 / gap)
        case "eta":
            return stats.norm(0.5, 1.0)
        case "s":
            return stats.norm(0.0, 10 / gap)
        case "overdispersion":
            return stats.lomax(1, scale=1e-3)
        case "scale":
            return stats.lognorm(5.0, scale=float(np.median(surface.data.observed)))
        case "alpha" | "q" if not axis.unit:
            return stats.lognorm(2.0, scale=2.0)
    return None


def prior_between(low: float, high: float, axis: Axis) -> Any:
    """Return the prior whose central 95% is from `low` to `high`.

    It is log-normal, unless the parameter can be negative: then it is normal.
    """
    if axis.range[0] < 0 or low <= 0:
        return stats.norm((low + high) / 2, (high - low) / _CENTRAL_95)
    return stats.lognorm(math.log(high / low) / _CENTRAL_95, scale=math.sqrt(low * high))
