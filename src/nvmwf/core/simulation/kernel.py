"""The event kernel: Gillespie's method on any table, with many runs in parallel SIMD lanes.

Each round draws a few events for every lane in two loops that vectorise, then walks
them without branches. A lane that passed an observation time repeats the round with
care. Every run owns its generator, so no result depends on which lane it got.

`Walker` calls it in slices short enough for Ctrl-C and a progress bar.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import config, float32, int32, uint32, uint64
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.jit import Compiled, part_of_kernel

_ROUNDS = 100_000  # about 50 ms

_LANES = 64  # runs in parallel: enough to hide the latency of one event
_GROUP = 16  # lanes that one vector instruction serves
_DEPTH = 4  # events a lane takes in one round
_DRAWS = _LANES * _DEPTH
_WORDS = _LANES * 4  # of the lanes' generators
_SQRT_HALF_BITS = 0x3F3504F3  # sqrt(1/2) in single precision


class Walk(NamedTuple):
    """The row of each run at each time, the time of its last event, and the event count."""

    rows: NDArray[np.uint32]
    last_event: Floats
    events: int


class Walker:
    """A lattice in the form that the kernel reads."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        total = lattice.up + lattice.down
        moving = total > 0
        with np.errstate(over="ignore"):  # a rate near the smallest float holds for ever
            self._holding = np.divide(1.0, total, out=np.full(lattice.size, np.inf), where=moving)
        chance = np.divide(lattice.up, total, out=np.zeros(lattice.size), where=moving)
        self._up_below = np.minimum(np.rint(chance * 2**32), 2**32 - 1).astype(np.uint32)
        successors = lattice.successors()
        # 32 bits cannot express a certain step up, so then both outcomes lead up.
        certain = moving & (lattice.down == 0)
        successors[certain, 0] = successors[certain, 1]
        self._successors = successors.ravel()

    def walk(
        self,
        times: Floats,
        generators: NDArray[np.uint64],
        report: Callable[[float], object] | None = None,
        starts: Ints | None = None,
    ) -> Walk:
        """Take one run per generator to the last time; `report` hears how many are done."""
        runs = len(generators)
        rows = np.full(runs, self.lattice.start if starts is None else starts, dtype=np.uint32)
        clocks = np.zeros(runs)
        recorded = np.zeros(runs, dtype=np.int64)
        observed = np.empty((runs, times.size), dtype=np.uint32)
        table = (self._holding, self._up_below, self._successors)
        events = 0
        while recorded.min() < times.size:
            events += advance(*table, times, generators, rows, clocks, recorded, observed, _ROUNDS)
            if report:
                elapsed = clocks / (times[-1] or 1.0)
                report(float(np.where(recorded == times.size, 1.0, elapsed).sum()))
        return Walk(observed, clocks, events)


@intrinsic(prefer_literal=True)
def _reserve(typing_context: Any, size: Any, scalar: Any) -> Any:
    """Reserve aligned scratch space, which the compiler knows no other array overlaps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(scalar.dtype)
        pointer = cgutils.alloca_once(builder, kind, size=size.literal_value)
        pointer.align = 64
        return pointer

    return types.CPointer(scalar.dtype)(size, scalar), generate


_on_stack = np.empty if config.DISABLE_JIT else _reserve


@part_of_kernel
def xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return the output and next state of Blackman and Vigna's xoshiro256++."""
    total = a + d
    output = ((total << uint64(23)) | (total >> uint64(41))) + a
    c, d = c ^ a, d ^ b
    return output, a ^ d, b ^ c, c ^ (b << uint64(17)), (d << uint64(45)) | (d >> uint64(19))


@part_of_kernel
def exponential(bits: Any) -> Any:
    """Return -log((bits + 1/2) / 2^31) in single precision, for 31 random bits."""
    raw = np.float32(float32(bits) + float32(0.5)).view(np.int32) - _SQRT_HALF_BITS
    octaves = float32(int32(31 - (int32(raw) >> 23)))
    mantissa = np.int32((raw & 0x7FFFFF) + _SQRT_HALF_BITS).view(np.float32)
    # log(mantissa) = 2 artanh(z), and |z| < 0.172.
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    q = z * z
    series = float32(2 / 5) + q * (float32(2 / 7) + q * float32(2 / 9))
    return octaves * float32(0.6931471805599453) - z * (
        float32(2) + q * (float32(2 / 3) + q * series)
    )


@Compiled
def advance(
    holding: Floats,
    up_below: NDArray[np.uint32],
    successors: NDArray[np.uint32],
    times: Floats,
    generators: NDArray[np.uint64],
    rows: NDArray[np.uint32],
    clocks: Floats,
    recorded: Ints,
    observed: NDArray[np.uint32],
    rounds: int,
) -> int:
    """Advance the unfinished runs by at most `rounds` rounds; return the number of events.

    With an exponential number e and a uniform coin, an event is

        clock += e holding[row],    row = successors[2 row + (coin < up_below[row])].

    A row has a mean `holding` time and steps up if a 32-bit draw is under `up_below`.
    A run has a generator, a row, the time of its last event and a count of the `times`
    it has `recorded` in `observed`.
    """
    words: Any = _on_stack(_WORDS, np.uint64)
    coins: Any = _on_stack(_DRAWS, np.uint32)
    bits: Any = _on_stack(_DRAWS, np.int32)
    waits: Any = _on_stack(_DRAWS, np.float32)
    lane_run: Any = _on_stack(_LANES, np.int64)
    lane_row: Any = _on_stack(_LANES, np.uint32)
    lane_clock: Any = _on_stack(_LANES, np.float64)
    deadline: Any = _on_stack(_LANES, np.float64)
    due: Any = _on_stack(_LANES, np.int64)
    for word in range(_WORDS):
        words[word] = 0
    active = waiting = events = 0

    for _ in range(rounds):
        # Give each free lane a run.
        while active < _LANES and waiting < rows.size:
            if recorded[waiting] < times.size:
                lane_run[active], lane_row[active] = waiting, rows[waiting]
                lane_clock[active], deadline[active] = clocks[waiting], times[recorded[waiting]]
                for word in range(4):
                    words[word * _LANES + active] = generators[waiting, word]
                active += 1
            waiting += 1
        if active == 0:
            break

        # Draw the coins and the waits of this round.
        width = (active + _GROUP - 1) // _GROUP * _GROUP
        for lane in range(width):
            a, b = words[lane], words[_LANES + lane]
            c, d = words[2 * _LANES + lane], words[3 * _LANES + lane]
            for event in range(_DEPTH):
                output, a, b, c, d = xoshiro(a, b, c, d)
                coins[event * _LANES + lane] = uint32(output)
                bits[event * _LANES + lane] = output >> uint64(33)
            words[lane], words[_LANES + lane] = a, b
            words[2 * _LANES + lane], words[3 * _LANES + lane] = c, d
        for lane in range(width):
            for event in range(_DEPTH):
                waits[event * _LANES + lane] = exponential(bits[event * _LANES + lane])

        # Walk every lane. One that has passed its next time keeps its old state, and is due.
        overdue = 0
        for lane in range(active):
            row, clock = lane_row[lane], lane_clock[lane]
            for event in range(_DEPTH):
                draw = event * _LANES + lane
                clock += waits[draw] * holding[row]
                row = successors[uint64(2) * row + uint64(coins[draw] < up_below[row])]
            if clock < deadline[lane]:
                lane_row[lane], lane_clock[lane] = row, clock
            else:
                due[overdue] = lane
                overdue += 1
        events += _DEPTH * (active - overdue)

        # Walk the due lanes again, and record. Highest first: the last lane refills a finished one.
        for index in range(overdue - 1, -1, -1):
            lane = due[index]
            run, row, clock = lane_run[lane], lane_row[lane], lane_clock[lane]
            done = recorded[run]
            for event in range(_DEPTH):
                draw = event * _LANES + lane
                jump = clock + waits[draw] * holding[row]
                # Written so that 0 * inf, in an absorbing row, also counts as never.
                while done < times.size and not jump < times[done]:
                    observed[run, done] = row
                    done += 1
                if done == times.size:
                    break
                row = successors[uint64(2) * row + uint64(coins[draw] < up_below[row])]
                clock = jump
                events += 1
            recorded[run] = done
            if done < times.size:
                lane_row[lane], lane_clock[lane], deadline[lane] = row, clock, times[done]
                continue
            clocks[run] = clock
            active -= 1
            lane_run[lane], lane_row[lane] = lane_run[active], lane_row[active]
            lane_clock[lane], deadline[lane] = lane_clock[active], deadline[active]
            for word in range(4):
                words[word * _LANES + lane] = words[word * _LANES + active]

    # Save the unfinished runs for the next call.
    for lane in range(active):
        run = lane_run[lane]
        rows[run], clocks[run] = uint32(lane_row[lane]), lane_clock[lane]
        for word in range(4):
            generators[run, word] = words[word * _LANES + lane]
    return events


@Compiled
def uniforms(generators: NDArray[np.uint64], levels: Floats) -> None:
    """Fill each run's column of `levels` with the next numbers of its generator, within (0, 1)."""
    for run in range(len(generators)):
        a, b, c, d = generators[run, 0], generators[run, 1], generators[run, 2], generators[run, 3]
        for n in range(len(levels)):
            output, a, b, c, d = xoshiro(a, b, c, d)
            levels[n, run] = (np.float64(output >> uint64(12)) + 0.5) * 2.0**-52
        generators[run, 0], generators[run, 1], generators[run, 2], generators[run, 3] = a, b, c, d
