"""The likelihood of a path of y, or of very large counts, by the density of a diffusion.

The diffusion has the model's drift and variance. It is the chain's limit for large N, at a cost
that does not depend on N. In the log-odds z the generator is a(z) f'' + b(z) f'. The solver's
losses then obey two Riccati equations,

    a (r' + r^2) + b r = s  from below,      a (-q' + q^2) - b q = s  from above,

and the density of a step from z0 up to z has the Laplace transform

    exp(-integral of r from z0 to z) / (a(z) (r(z) + q(z))).

Downwards, q takes the place of r in the integral. Both vary no faster than a and b do, however
short the step is, so one even grid in z serves all steps. The transform is inverted on the
parabola s = (k + i u)^2 / 2t. With k the step's length in standard deviations, that is the path
of steepest descent for a Gaussian, so an unlikely step is as accurate as a likely one.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit

from nvmwf.core.exact.contours import group_steps
from nvmwf.core.models.base import MAX_SPAN, Model
from nvmwf.core.models.observable import Observable, away_from_ends
from nvmwf.core.support.arrays import Complexes, Floats, Ints
from nvmwf.core.support.checks import TOO_UNLIKELY, AccuracyError
from nvmwf.core.support.jit import Compiled, inlined
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.extrapolation import features_of
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR, Law, Observation, Quantiles
from nvmwf.fitting.settings import Hypothesis

SPACING = 0.08  # of the grid; the error of a log-density is then 1e-6 to 1e-4
_SPAN = 2.0  # of the times that share a parabola
# The parabola's nodes in u. The first rule is good to 1e-13, and its last node weighs exp(-21) or
# less. The second is for a step against a strong drift, whose terms cancel.
_PARABOLAS = (0.4 * np.arange(24), 0.12 * np.arange(96))
_ACCURACY = 1e-6  # of one step's log-density
# Its smallest k keeps it clear of the poles, and within the stable sector of the grid's formula.
_LEAST_K, _K_SPACING = 3.2, 2.0
_FORGOTTEN = 45.0  # the grid ends where its end changes r and q by exp(-_FORGOTTEN)
_END_MARGIN = 3.0  # in z, beyond one agent from each end, or beyond the data
_FINEST_SHARE = 1e-15  # of N - X, which a float can still tell from N

_FINEST_SPACING = SPACING / 64  # six halvings, after which the likelihood is given up
_RELATIVE = 1e-6  # of the log-likelihood, where that exceeds the tolerance
# Log-odds beyond which a share is 0 or 1 to a float, with room for the grid.
_LOG_ODDS = (-60.0, 31.0)
_PROBES = 50.0  # states in the length of a feature, at which the grid is compared with the rates
_NEAR_PATH = 3.0  # log-odds beyond the path within which a feature can matter
_MISSED = 2e-3  # of a feature, which is about what it adds to the error of a step across it
_FEWEST_AGENTS = 100  # from an end, and in a step's standard deviation, for a count to be smooth


class StepDensities(NamedTuple):
    """A value for each step: its log, and its relative error."""

    log: Floats
    error: Floats


def log_densities(
    model: Model,
    sources: Floats,
    targets: Floats,
    times: Floats,
    spacing: float,
    tails: bool = False,
) -> StepDensities:
    """Return the density in z of each step, or the probability of going at least as far."""
    grid = _LogOddsGrid.around(model, np.append(sources, targets), spacing)
    lengths = np.abs(np.diff(np.interp([sources, targets], grid.z, grid.even_noise), axis=0)[0])
    groups, longest = group_steps(times, _SPAN)
    best_k = lengths * np.sqrt(longest[groups]) / times
    k_steps = np.maximum(np.rint((np.minimum(best_k, 1e6) - _LEAST_K) / _K_SPACING), 0).astype(int)
    places = (np.array([sources, targets]) - grid.z[0]) / spacing
    result = StepDensities(np.empty(times.size), np.full(times.size, np.inf))
    labels = k_steps * longest.size + groups  # steps with one label share a parabola
    for u in _PARABOLAS:
        pending = np.flatnonzero(~(result.error < _ACCURACY))
        for label in np.unique(labels[pending]).tolist():
            members, (k_step, group) = (
                pending[labels[pending] == label],
                divmod(label, longest.size),
            )
            roots = _LEAST_K + _K_SPACING * k_step + 1j * u
            shifts = roots**2 / (2 * longest[group])
            weights = roots * u[1] / (math.pi * longest[group])
            weights[0] /= 2
            rows = grid.relevant(places[:, members], shifts[0].real)
            noise, slope = grid.noise[rows], grid.slope[rows]
            below, above = np.zeros((2, 2, noise.size, shifts.size), np.complex128)
            _fill_losses(noise, slope, shifts, spacing, 1, below)
            _fill_losses(noise, slope, shifts, spacing, -1, above)
            log_noise = np.log(noise)[:, None]
            steps = (places[0] - rows.start, places[1] - rows.start, times)
            _invert(
                below, above, log_noise, shifts, weights, spacing, *steps, members, tails, *result
            )
    return result


def missed_by_grid(model: Model, probes: Floats, spacing: float) -> float:
    """Integrate, over the rising `probes`, the error of interpolating log a and b / a on a grid."""
    z = spacing * np.arange(math.floor(probes[0] / spacing) - 2, probes[-1] / spacing + 3)
    (noise, slope), (true_noise, true_slope) = _coefficients(model, z), _coefficients(model, probes)
    missed = np.abs(make_interp_spline(z, slope)(probes) - true_slope)
    missed += np.abs(make_interp_spline(z, np.log(noise))(probes) - np.log(true_noise))
    return float((missed[1:] + missed[:-1]) @ np.diff(probes) / 2)


def _coefficients(model: Model, z: Floats) -> tuple[Floats, Floats]:
    """Return a and b / a."""
    count, x, rest = model.agents * expit(z), expit(z), expit(-z)
    stretch = model.agents * x * rest  # dX / dz
    up, down = model.rates(count)
    noise = np.maximum(up + down, 1e-200) / (2 * stretch**2)
    return noise, model.net_rate(count, up, down) / (stretch * noise) + x - rest


class _LogOddsGrid(NamedTuple):
    z: Floats
    noise: Floats  # a
    slope: Floats  # b / a
    even_noise: Floats  # the coordinate in which the variance grows as t

    @classmethod
    def around(cls, model: Model, points: Floats, spacing: float) -> "_LogOddsGrid":
        agents = model.agents
        low = min(points.min(), -math.log(agents)) - _END_MARGIN
        high = min(max(points.max(), math.log(agents)) + _END_MARGIN, -math.log(_FINEST_SHARE))
        z = spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1)
        noise, slope = _coefficients(model, z)
        widths = spacing / np.sqrt(noise[1:] + noise[:-1])
        return cls(z, noise, slope, np.append(0.0, np.cumsum(widths)))

    def relevant(self, places: Floats, shift: float) -> slice:
        """Return the rows around these fractional `places` that the result depends on."""
        first, last = int(places.min()) - 3, int(places.max()) + 4
        fading = np.sqrt(self.slope**2 + 4 * shift / self.noise) * (self.z[1] - self.z[0])
        fading = np.minimum(fading, 0.5)  # the grid's formula forgets no faster
        down, up = np.cumsum(fading[:first][::-1]), np.cumsum(fading[last:])
        start = first - 1 - int(np.searchsorted(down, _FORGOTTEN))
        return slice(max(start, 0), last + 1 + int(np.searchsorted(up, _FORGOTTEN)))


@Compiled
def _fill_losses(
    noise: Floats, slope: Floats, shifts: Complexes, spacing: float, way: int, found: Complexes
) -> None:
    """Write r and its integral for `way` 1, or q and its integral for -1, from a reflecting end.

    The equation is stiff, so it takes the backward differences of fourth order,

        r'(k) = (25 r(k) - 48 r(k - 1) + 36 r(k - 2) - 16 r(k - 3) + 3 r(k - 4)) / (12 spacing),

    which make each step a quadratic. The integral is that of the cubic through four values.
    """
    size, nodes = noise.size, shifts.size
    loss, integral = found[0, ::way], found[1, ::way]
    for k in range(4, size):
        row = k if way > 0 else size - 1 - k
        half = (25 / (12 * spacing) + way * slope[row]) / 2
        for n in range(nodes):
            past = (
                48 * loss[k - 1, n] - 36 * loss[k - 2, n] + 16 * loss[k - 3, n] - 3 * loss[k - 4, n]
            )
            source = shifts[n] * (1 / noise[row]) + past * (1 / (12 * spacing))
            root = _root(half * half + source)
            loss[k, n] = _over(source, root + half) if half > 0 else root - half
    for k in range(2, size - 1):
        for n in range(nodes):
            middle = 13 * (loss[k - 1, n] + loss[k, n]) - loss[k - 2, n] - loss[k + 1, n]
            integral[k, n] = integral[k - 1, n] + middle * (spacing / 24)


@inlined
def _root(value: complex) -> complex:
    """The principal square root, several times faster than the library's."""
    larger = math.sqrt((math.sqrt(value.real**2 + value.imag**2) + abs(value.real)) / 2)
    smaller = abs(value.imag) / (2 * larger)
    real, imaginary = (larger, smaller) if value.real >= 0 else (smaller, larger)
    return complex(real, math.copysign(imaginary, value.imag))


@inlined
def _over(numerator: complex, denominator: complex) -> complex:
    return numerator * denominator.conjugate() * (1 / (denominator.real**2 + denominator.imag**2))


@inlined
def _cubic(place: float) -> tuple[int, float, float, float, float]:
    """Return the first of the four rows around `place`, and their weights in the cubic."""
    u = place - int(place)
    first, second = -u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2
    third, fourth = -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6
    return int(place) - 1, first, second, third, fourth


@inlined
def _at(table: Any, cubic: Any, n: int) -> Any:
    row, a, b, c, d = cubic
    return a * table[row, n] + b * table[row + 1, n] + c * table[row + 2, n] + d * table[row + 3, n]


@inlined
def _integral_at(found: Complexes, place: float, n: int, signed_spacing: float) -> Any:
    """Hermite's cubic, through the integral and its slope at the two rows around `place`."""
    row, u = int(place), place - int(place)
    rise = u * u * (3 - 2 * u) * (found[1, row + 1, n] - found[1, row, n])
    from_slopes = u * (1 - u) * ((1 - u) * found[0, row, n] - u * found[0, row + 1, n])
    return found[1, row, n] + rise + signed_spacing * from_slopes


@Compiled
def _invert(
    below: Complexes,
    above: Complexes,
    log_noise: Floats,
    shifts: Complexes,
    weights: Complexes,
    spacing: float,
    sources: Floats,
    targets: Floats,
    times: Floats,
    steps: Ints,
    tails: bool,
    logs: Floats,
    errors: Floats,
) -> None:
    """Sum the module's transform over the parabola for each of `steps`.

    For `tails` its last factor is (the loss ahead) / (s (r + q)).
    """
    for step in steps:
        source, target = sources[step], targets[step]
        behind, ahead, way = (below, above, 1) if target >= source else (above, below, -1)
        cubic, log_scale, size, term = _cubic(target), 0.0, 0.0, 0j
        even = odd = 0.0
        for n in range(shifts.size):
            passage = _integral_at(behind, target, n, way * spacing)
            passage -= _integral_at(behind, source, n, way * spacing)
            exponent = shifts[n] * times[step] - passage
            log_scale = exponent.real if n == 0 else log_scale
            onward = _at(ahead[0], cubic, n)
            term = _over(
                weights[n] * cmath.exp(exponent - log_scale), onward + _at(behind[0], cubic, n)
            )
            if tails:
                term = _over(term * onward, shifts[n])
            even, odd = (even, odd + term.real) if n % 2 else (even + term.real, odd)
            size += abs(term.real)
        # Halving the spacing of the trapezoidal rule at least squares its relative error.
        error = (even - odd) ** 2 / size + abs(term.real) + abs(term.imag) + 1e-14 * size
        total = max(even + odd, error)
        logs[step] = log_scale + math.log(total) - (0.0 if tails else _at(log_noise, cubic, 0))
        errors[step] = error / total


class Path(Observation):
    """The likelihood is a density in y: that of the log-odds z, times |dz / dy|."""

    _spacing = SPACING

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        """Return each row's log-likelihood.

        Where a step cannot be computed its term is an upper bound, which `verified` refuses.
        """
        terms, moves = np.zeros(self.data.t.size), self.data.moves
        if moves.size:
            terms[moves] = self._steps(hypothesis).log + self._log_slopes(hypothesis)[moves]
        return terms

    def choose_resolution(self, hypothesis: Hypothesis, tolerance: float) -> float:
        if obstacle := hypothesis.model.grading_obstacle():
            raise ValueError(f"model: the density of a path {obstacle}: give counts X instead")
        self._spacing = self._widest_spacing(hypothesis)
        rough = float(self.terms(hypothesis).sum())
        while self._spacing > _FINEST_SPACING:
            self._spacing /= 2
            fine = float(self.terms(hypothesis).sum())
            if abs(fine - rough) <= max(tolerance, _RELATIVE * abs(fine)):
                self._spacing *= 2
                return fine
            rough = fine
        raise AccuracyError("the likelihood does not converge: try parameters nearer to the data")

    def _widest_spacing(self, hypothesis: Hypothesis) -> float:
        """Return a spacing of the grid that misses no narrow feature of the rates near the path."""
        model, spacing = hypothesis.model, SPACING
        if not (features := features_of(model)):
            return spacing
        z = self._log_odds(hypothesis)
        probes = logit(features.states(model.agents, _PROBES)[1:-1] / model.agents)
        probes = probes[(probes > z.min() - _NEAR_PATH) & (probes < z.max() + _NEAR_PATH)]
        while probes.size > 1 and missed_by_grid(model, probes, spacing) > _MISSED:
            if (spacing := spacing / 2) <= _FINEST_SPACING:
                raise ValueError(
                    "model: the density of a path needs smooth rates, unlike those near "
                    f"X = {features.narrowest}: give counts X of at most {MAX_SPAN:.0e} agents"
                )
        return spacing

    def verified(self, hypothesis: Hypothesis) -> float:
        value = self.choose_resolution(hypothesis, REPORTED_ERROR)
        if (
            self.data.moves.size
            and not (errors := self._steps(hypothesis).error).sum() <= REPORTED_ERROR
        ):
            at = self.data.t[self.data.moves[np.argmax(errors)]]
            raise AccuracyError(
                f"the step to t = {at:g} goes against too strong a drift to compute: "
                "try parameters nearer to the data"
            )
        return value

    def quantiles(self, hypothesis: Hypothesis) -> Quantiles:
        moves, tail = self.data.moves, np.exp(self._steps(hypothesis, tails=True).log)
        rises = self.data.values[moves] >= self.data.values[moves - 1]
        below = np.clip(np.where(rises, 1 - tail, tail), 0, 1)
        return Quantiles(moves, below, below)

    def last_laws(self, hypothesis: Hypothesis) -> Iterator[Law]:
        for share in expit(self._log_odds(hypothesis)[self.data.last]):
            yield Law(np.array([round(share * hypothesis.model.agents)]), np.ones(1))

    def observe(self, hypothesis: Hypothesis, nodes: Ints) -> Floats:
        return hypothesis.scale * Observable(hypothesis.alpha)(nodes, hypothesis.model.agents)

    def _log_odds(self, hypothesis: Hypothesis) -> Floats:
        return np.asarray(hypothesis.alpha * np.log(self.data.values / hypothesis.scale))

    def _log_slopes(self, hypothesis: Hypothesis) -> Floats:
        return np.asarray(np.log(abs(hypothesis.alpha) / self.data.values))

    def _steps(self, hypothesis: Hypothesis, tails: bool = False) -> StepDensities:
        z, moves = self._log_odds(hypothesis), self.data.moves
        if not _LOG_ODDS[0] < z.min() <= z.max() < _LOG_ODDS[1]:
            raise AccuracyError("alpha and scale put y at x = 0 or 1: choose a scale nearer to y")
        steps = z[moves - 1], z[moves], self.data.gaps[moves]
        with np.errstate(all="ignore"):
            found = log_densities(hypothesis.model, *steps, self._spacing, tails)
        if not np.isfinite(found.log).all():
            raise AccuracyError(TOO_UNLIKELY)
        return found


class LargeCounts(Path):
    """Exact counts of more states than can be tabulated. A count's probability is its density."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._agents = int(data.size[0])
        self._inside = away_from_ends(data.values, self._agents)
        if (np.minimum(data.values, self._agents - data.values)[data.moves] < _FEWEST_AGENTS).any():
            raise self._too_discrete(f"stay {_FEWEST_AGENTS} agents from both ends")

    def terms(self, hypothesis: Hypothesis, floor: float = -math.inf) -> Floats:
        data = self.data
        twice = ~data.first & (data.gaps == 0) & (np.diff(data.values, prepend=0) != 0)
        return np.where(twice, -np.inf, super().terms(hypothesis, floor))

    def verified(self, hypothesis: Hypothesis) -> float:
        moves = self.data.moves
        events = sum(hypothesis.model.rates(self.data.values[moves])) * self.data.gaps[moves]
        if (events < _FEWEST_AGENTS**2).any():
            raise self._too_discrete(f"move by some {_FEWEST_AGENTS} agents between rows")
        return super().verified(hypothesis)

    def observe(self, hypothesis: Hypothesis, nodes: Ints) -> Floats:
        return nodes / self._agents

    def _log_odds(self, hypothesis: Hypothesis) -> Floats:
        return np.asarray(np.log(self._inside / (self._agents - self._inside)))

    def _log_slopes(self, hypothesis: Hypothesis) -> Floats:
        return np.asarray(np.log(1 / self._inside + 1 / (self._agents - self._inside)))

    def _too_discrete(self, need: str) -> ValueError:
        return ValueError(
            f"agents: exact counts of over {MAX_SPAN:.0e} have to {need}: "
            "lower agents, or give the sizes n"
        )
