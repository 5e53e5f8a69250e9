"""Following a run until it comes to rest, or shows that it will not.

It is looked at after ever longer rounds. A mode that is too slow to have shown yet moves further in
each round than in the last, however little. So rest is where every motion shrinks, or is rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._engine.core.state import LEAST_ATOL
from .._native.vectors import ROOT_ROUNDOFF, ROUNDOFF
from .callbacks.binding import value_or_nan
from .equations.partials import INCREMENT, NOISE
from .input.shapes import component_name
from .integrator import Integrator
from .settings import sizes_of

GROWTH = 4.0  # of the age of the run, in each round
MOST_ROUNDS = 70
QUIET_ROUNDS = 3
STILL = 0.1  # a motion in one round, in tolerances
SHRINKING = 0.7  # of the motion in the round before
NOISIEST, SMALLEST_UNIT = 1e-6, 1e-3  # of a sensitivity's size; and for that, of a parameter
COUPLED = 1e6  # a component whose terms are smaller than the others' by more is taken to be apart
RESOLVED, SWELLING = 100.0, 1.2  # times the noise; and times the size in the round before
# A round of this many steps, whose range is nearly that of the one before, is an oscillation.
BUSY, SUSTAINED, SAMPLES = 3000, 0.9, 48
WOBBLE, FINEST_RTOL = 1e3, 1e-12  # a range up to this many tolerances is tried with finer ones
LOOKING_AHEAD = np.arange(0.7, 20.0, 1.3)  # rounds, at which f must be as it is now
LARGEST_CHECKED = 300  # components, for which the eigenvalues are found
NEUTRAL = 1e-6  # a real part, beside the size of the eigenvalue

SETTLED = "A steady state was reached."
OSCILLATING = "No steady state is reached: {} still oscillates at t = {:g}, and does not die down."
DRIFTING = "No steady state is reached: {} still drifts at t = {:g}."
UNSTABLE = (
    "No steady state is reached: at t = {:g} the run has come to rest only by its own errors, at a "
    "state with the eigenvalue {:.3g}, which does not attract. If the motion away from it is "
    "small, lower `atol`."
)


class Ending(NamedTuple):
    success: bool
    message: str
    t: float


class Round(NamedTuple):
    """How one has ended."""

    t: float
    age: float
    steps: int
    blocks: np.ndarray  # y and its sensitivities
    f: np.ndarray
    noise: np.ndarray  # in the right-hand side of each block
    moved: np.ndarray  # by each of the blocks
    extent: np.ndarray  # the range of y; zero if it was not sampled, or was disturbed by stops


class Settling:
    def __init__(self, integrator: Integrator) -> None:
        self._integrator, self._state = integrator, integrator.state
        self._t0, self._workspace = integrator.state.t_start, integrator.assembly.workspace
        bounds, self._settings = integrator.assembly.lower_bounds, integrator.state.settings
        self._lower = -math.inf if bounds is None else bounds

    def _blocks(self, t: float) -> np.ndarray:
        return self._integrator.flat_blocks(t).reshape(self._state.blocks, -1)

    def _tolerances(self, blocks: np.ndarray) -> np.ndarray:
        rtol, atol = map(self._workspace.blocks, (self._settings.rtol, self._settings.atol))
        return rtol * abs(blocks) + atol

    def _bearable(self, blocks: np.ndarray) -> np.ndarray:
        """For each block, the most noise to put up with: by its own size, or by y's over p."""
        sizes, parameters = (
            abs(blocks).max(axis=1, initial=0.0),
            self._integrator.assembly.parameter_values,
        )
        units = np.ones(len(blocks))
        units[1 : 1 + parameters.size] = np.where(parameters, abs(parameters), 1.0)
        of_y = max(
            NOISIEST * sizes[0], STILL * self._tolerances(0.0 * blocks)[0].min(initial=math.inf)
        )
        return np.maximum(NOISIEST * sizes, of_y / np.maximum(units, SMALLEST_UNIT))[:, None]

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        return sizes_of(y, *map(self._workspace.vector, (self._settings.rtol, self._settings.atol)))

    def _fun(self, t: float, y: np.ndarray) -> np.ndarray:
        return value_or_nan(self._integrator.assembly.equations.fun, t, y)

    def _terms(self, t: float, y: np.ndarray, f: np.ndarray) -> np.ndarray:
        """About |J|·|y|: the size of the terms that cancel in f, to which its noise is relative."""
        nudges = ROOT_ROUNDOFF * np.copysign(self._sizes(y), y)
        moves = (nudges * (1.0 + np.sin(k * np.arange(y.size) + k)) for k in (1.0, 2.4))
        changes = [abs(self._fun(t, y + move) - f) / ROOT_ROUNDOFF for move in moves]
        return np.nan_to_num(np.max(changes, axis=0), posinf=0.0) + abs(f)

    def _first_round(self) -> Round:
        """One of no length. Its age is the quickest time scale at the start, over `GROWTH`."""
        t, blocks = self._t0, self._blocks(self._t0)
        y, still = blocks[0], np.zeros_like(blocks)
        f = self._fun(t, y)
        rate = (self._terms(t, y, f) / self._sizes(y)).max(initial=0.0)
        age = max(1.0 / rate if 0.0 < rate < math.inf else 1.0, ROOT_ROUNDOFF * abs(t))
        return Round(t, float(age) / GROWTH, 0, blocks, f, still, still, still[0])

    def _next_round(self, last: Round) -> Round | None:
        """None after a failure. A busy one is sampled at uneven times, to see its range."""
        age, steps = GROWTH * last.age, self._state.counts.steps
        t, count = self._t0 + age, SAMPLES if last.steps > BUSY / GROWTH**3 else 1
        shares = (np.arange(1.0, count) - np.sin(np.arange(1.0, count)) ** 2 / 2) / count
        times = [*(last.t + (t - last.t) * shares).tolist(), t]
        samples: Any = []
        has_stops = self._state.stops.next < self._state.stops.count
        for time in times:
            samples.append(self._integrator.run(time))
            if samples[-1] is None:
                return None
        blocks, extent = self._blocks(t), np.ptp([y.ravel().view(float) for y in samples], axis=0)
        moved, f = abs(blocks - last.blocks), self._fun(t, blocks[0])
        moved[0], noise = np.maximum(moved[0], extent), self._noise(t, blocks[0], f)
        steps = self._state.counts.steps - steps
        return Round(t, age, steps, blocks, f, noise, moved, extent * (not has_stops))

    def _noise(self, t: float, y: np.ndarray, f: np.ndarray) -> np.ndarray:
        sensitivities = self._integrator.assembly.sensitivities
        factors: Any = sensitivities.tangents.noise_factors() if sensitivities else []
        own, sizes = NOISE * ROUNDOFF * self._terms(t, y, f), self._sizes(y)
        # Noise in a conserved sum moves all its members, even those whose own terms are small.
        shared = np.minimum(own.sum() * sizes / sizes.sum(), COUPLED * own)
        return np.outer([1.0, *factors], np.maximum(own, shared))

    def _is_quiet(self, now: Round, last: Round) -> bool:
        rounding, speed = NOISE * ROUNDOFF * abs(now.blocks), abs(now.f)
        is_noise = now.moved <= rounding + now.age * now.noise
        is_fading = is_noise | (now.moved <= SHRINKING * last.moved)
        is_too_slow_to_show = (speed > now.noise[0]) & (now.age * speed < rounding[0])
        is_still = now.moved <= STILL * self._tolerances(now.blocks)
        is_still[1:] = ((is_still | is_noise) & (now.moved <= self._bearable(now.blocks)))[1:]
        return bool((is_still & is_fading).all() and not is_too_slow_to_show.any())

    def _is_swelling(self, now: Round, last: Round) -> bool:
        """Whether it grows on, at a speed that rounding will soon swallow and pass off as rest."""
        is_moving = now.moved > self._tolerances(now.blocks)
        is_moving[1:] = (now.moved > self._bearable(now.blocks))[1:]
        is_resolved = now.moved > RESOLVED * now.age * now.noise
        grows = (now.moved >= last.moved) & (abs(now.blocks) > SWELLING * abs(last.blocks))
        return bool((is_moving & grows).any() and not (is_moving & is_resolved).any())

    def _oscillation(self, now: Round, last: Round) -> np.ndarray:
        """In tolerances, the ranges that have not shrunk over a busy round."""
        is_sustained = (now.extent > SUSTAINED * last.extent) & (last.extent > 0.0)
        return is_sustained * (now.steps > BUSY) * now.extent / self._tolerances(now.blocks)[0]

    def _tighten(self) -> bool:
        """The solver's own errors can keep up a small oscillation. False if it cannot be done."""
        rtol, atol = map(self._workspace.vector, (self._settings.rtol, self._settings.atol))
        if rtol.min() < FINEST_RTOL * WOBBLE:
            return False
        rtol /= WOBBLE
        atol[:] = np.maximum(atol / WOBBLE, LEAST_ATOL)
        return True

    def _is_forcing_over(self, now: Round) -> bool:
        if math.isfinite(self._state.stops.t):
            return False
        allowed = now.noise[0] + STILL * self._tolerances(now.blocks)[0] / now.age
        later = (self._t0 + now.age * GROWTH**LOOKING_AHEAD).tolist()
        return not any((abs(self._fun(t, now.blocks[0]) - now.f) > allowed).any() for t in later)

    def _name(self, sizes: np.ndarray) -> str:
        """Of the largest."""
        block, index = divmod(int(np.argmax(sizes)), self._state.n)
        name = component_name(index // (1 + self._settings.is_complex), self._integrator.shape)
        return f"a derivative of {name}" if block else name

    def follow(self) -> Ending:
        if self._integrator.run(self._t0) is None:
            return Ending(False, str(self._integrator.failure), self._t0)
        first = last = self._first_round()
        quiet = 0
        for _ in range(MOST_ROUNDS):
            now = self._next_round(last)
            if now is None:
                return Ending(False, str(self._integrator.failure), self._state.reached)
            ranges = self._oscillation(now, last)
            if (largest := ranges.max(initial=0.0)) > 1.0:
                if largest > WOBBLE or not self._tighten():
                    return Ending(False, OSCILLATING.format(self._name(ranges), now.t), now.t)
                now = now._replace(extent=0.0 * now.extent)
            if self._is_swelling(now, last):
                last = now
                break
            quiet, last = quiet + 1 if self._is_quiet(now, last) else 0, now
            if quiet >= QUIET_ROUNDS and self._is_forcing_over(now):
                value = self._repelling_eigenvalue(now, first)
                return Ending(not value, UNSTABLE.format(now.t, value) if value else SETTLED, now.t)
        name = self._name(last.moved / self._tolerances(last.blocks))
        return Ending(False, DRIFTING.format(name, last.t), last.t)

    def _column(self, t: float, y: np.ndarray, j: int, increment: float) -> np.ndarray:
        """Of J; zero where f is not defined on both sides."""
        move = increment * (np.arange(y.size) == j)
        ahead, behind = (self._fun(t, y + sign * move) for sign in (1.0, -1.0))
        return np.nan_to_num((ahead - behind) / (2.0 * increment), posinf=0.0, neginf=0.0)

    def _fastest_growth(self, now: Round, y: np.ndarray, places: np.ndarray) -> complex:
        """The rightmost eigenvalue among these components; zero unless it clearly grows."""
        increments, mass = INCREMENT * self._sizes(y), self._integrator.assembly.equations.mass
        jacobian = np.transpose(
            [self._column(now.t, y, j, increments[j])[places] for j in places.tolist()]
        )
        values = linalg.eigvals(jacobian, mass and mass.matrix[places][:, places].toarray())
        least = (now.noise[0] / increments)[places].sum()
        values = values[np.isfinite(values) & (values.real > least + NEUTRAL * abs(values))]
        worst = values[np.argmax(values.real)] if values.size else 0j
        return worst if worst.imag else worst.real

    def _repelling_eigenvalue(self, now: Round, first: Round) -> complex:
        """Long implicit steps damp even a mode that grows. Only what has moved is looked at."""
        y, start = now.blocks[0], first.blocks[0]
        places = np.flatnonzero((y != start) & (y > self._lower))
        if not 0 < places.size <= LARGEST_CHECKED:
            return 0.0
        value = self._fastest_growth(now, y, places)
        if not 0.0 < value.real < 1.0 / now.age:
            return value
        # One that is too slow to have shown may come from the error in y alone, as past a cusp.
        nearby = y + np.sign(start - y) * self._tolerances(now.blocks)[0]
        change = abs(self._fastest_growth(now, nearby, places).real - value.real)
        return value if change < STILL * value.real else 0.0
