"""The engine's choice of the next step and order, with selections for its branches."""

from typing import NamedTuple

from ..._engine.control import step_and_order as rules
from ..._engine.control import switching, time_scales
from ..._engine.core.codes import Family
from ..._engine.lanes.slots import Slot
from ..core.nodes import Real, both, either, equal, negate, select, varies
from .trial import Attempt, Trial
from .values import larger, log_of_root, smaller


class Choice(NamedTuple):
    h: Real
    log_error: Real
    is_lower: Real = False
    is_higher: Real = False

    def among(self, lower: Real, same: Real, higher: Real) -> Real:
        return select(self.is_lower, lower, select(self.is_higher, higher, same))


def _logarithm(squared: Real) -> Real:
    return larger(log_of_root(squared), rules.NEGLIGIBLE)


def _is_better(a: Choice, b: Choice) -> Real:
    """Between equal steps, the smaller error wins."""
    return either(a.h > b.h, both(equal(a.h, b.h), a.log_error < b.log_error))


class Controller:
    def __init__(self, trial: Trial, attempt: Attempt, is_forced: bool) -> None:
        self._trial, self._attempt, self._is_forced = trial, attempt, is_forced
        self._log_error = _logarithm(attempt.error_squared)
        growth = (trial.order + 1.0) * log_of_root(trial.ratio * trial.ratio)
        self.trend = self._log_error - (trial[Slot.LOG_ERROR] + growth)
        trend = smaller(larger(self.trend, -rules.LARGEST_TREND), rules.LARGEST_TREND)
        rise, fall = rules.RISE_GAIN.values[trial.family], rules.FALL_GAIN.values[trial.family]
        self._aim = trial[Slot.TARGET] - larger(rise * trend, -fall * trend)

    def _step_for(self, change: int, log_error: Real) -> Real:
        trial = self._trial
        log_ratio = (self._aim - log_error) * trial.reciprocals[change + 1]
        ratio = rules.ratio_of(larger(log_ratio, rules.DEEPEST_LOG_RATIO))
        return smaller(trial.length * ratio, self._attempt.coefficients.longest[change + 1])

    def choose(self, top_squared: Real, beyond_squared: Real, accepts: Real) -> Choice:
        """Given ‖z_q‖² and ‖D_{q+2}‖². The order changes only where the step is accepted."""
        trial, formula, q = self._trial, self._attempt.coefficients, self._trial.order
        below = _logarithm(formula.lower_constant * formula.lower_constant * top_squared)
        above = _logarithm(formula.higher_constant * formula.higher_constant * beyond_squared)
        same = Choice(self._step_for(0, self._log_error), self._log_error)
        lower = Choice(self._step_for(-1, below + rules.LOWER_BIAS.values[trial.family]), below)
        higher = Choice(self._step_for(1, above + rules.HIGHER_BIAS.values[trial.family]), above)
        is_free, highest = both(accepts, trial[Slot.WAIT] <= 1.0), trial[Slot.HIGHEST_ORDER]
        is_lower = both(both(is_free, q >= 2), either(negate(_is_better(same, lower)), q > highest))
        may_rise = both(both(is_free, q < highest), negate(is_lower))
        choice = same._replace(
            is_lower=is_lower, is_higher=both(may_rise, _is_better(higher, same))
        )
        return choice._replace(
            h=choice.among(lower.h, same.h, higher.h),
            log_error=choice.among(below, self._log_error, above),
        )

    def wait(self, choice: Choice, order: Real) -> Real:
        """The steps until the order may change again."""
        trial, after_change = self._trial, order
        if trial.family == Family.ADAMS:
            after_change = select(choice.h < rules.STEADY * trial.length, rules.ADAMS_WAIT, 0.0)
        return choice.among(after_change, trial[Slot.WAIT] - 1.0, after_change)

    def limited(self, h: Real, order: Real) -> Real:
        """By a failure just before, by the time scales, and by the stability of Adams."""
        trial, attempt = self._trial, self._attempt
        h = select(trial[Slot.FAILED] > 0.0, smaller(h, trial.length), h)
        age = abs(trial.t - trial[Slot.ORIGIN])
        by_mean = time_scales.MEAN_STEPS.values[self._is_forced] * age / (trial[Slot.STEPS] + 1.0)
        is_flat = attempt.error_squared < time_scales.FLAT
        by_mean = select(is_flat, 0.0, smaller(by_mean, trial[Slot.MOST_BY_MEAN]))
        by_age = larger(larger(trial[Slot.SHARE] * age, trial[Slot.LEAST]), by_mean)
        h = smaller(h, smaller(by_age, trial[Slot.MOST]))
        if not varies(attempt.damping):  # for BDF, or if f does not depend on y
            return h
        stable_range = trial.look_up(switching.STABLE_RANGE, order)
        ratio = larger(stable_range * (switching.STABLE_SHARE / attempt.damping), rules.DEEPEST_CUT)
        return select(attempt.damping > 0.0, smaller(ratio * trial.length, h), h)

    def shorter_step(self) -> Real:
        """After a first failure of the error test."""
        trial = self._trial
        shortfall = (trial[Slot.TARGET] - self._log_error) * trial.reciprocals[1]
        log_ratio = larger(shortfall * rules.FAILURE_EXPONENT, rules.DEEPEST_LOG_RATIO)
        return trial.length * rules.ratio_of(log_ratio)
