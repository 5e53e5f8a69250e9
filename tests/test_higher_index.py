"""Index 2 and 3."""

import re
from functools import partial

import numpy as np
import pytest
from dae_problems import (
    FINE,
    FORMS,
    HYPERBOLA,
    LINEAR_SOLVERS,
    PENDULUM_MASS,
    PENDULUMS,
    assert_pickling_and_reset_change_nothing,
    differentiator,
    hints,
    on_circle,
    rod,
    swing,
    tolerances,
)
from models import decay, event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from nordsieck import Solver, solve_adjoint, solve_dae, solve_ensemble, solve_ivp, steady_state

SOLVERS = [name for name in LINEAR_SOLVERS if name != "gmres"]
QUARTER = special.ellipk(0.5)  # of the pendulum's period
forms = pytest.mark.parametrize("form", FORMS)
indices = pytest.mark.parametrize("index", [2, 3])


def described(index):
    return {"mass": PENDULUM_MASS, "index": PENDULUMS[index].index}


def assert_swings(result, tension=None):
    """To what a FINE run of a few swings should reach."""
    errors = PENDULUMS[3].errors(result)
    assert errors[:2].max() < 5e-5
    assert errors[2:4].max() < 5e-4
    assert tension is None or errors[4] < tension


@forms
@pytest.mark.parametrize(
    ("index", "rtol", "calls"),
    [
        (2, 1e-3, 870),
        (2, 1e-5, 1400),
        (2, 1e-7, 1700),
        (2, 1e-9, 2100),
        (3, 1e-3, 1100),
        (3, 1e-5, 1400),
        (3, 1e-7, 1400),
        (3, 1e-9, 2000),
    ],
)
def test_the_error_of_a_pendulum_falls_with_the_tolerance(form, index, rtol, calls):
    result = PENDULUMS[index].solve(form, (0, 5), **tolerances(rtol))
    assert PENDULUMS[index].errors(result)[:4].max() < 150 * rtol
    assert abs(PENDULUMS[index].fun(0, result.y)[4]).max() < 3 * rtol
    assert result.stats.calls < calls


@indices
def test_rounding_does_not_hold_the_steps_back(index):
    result = PENDULUMS[index].solve("constant", (0, 5), **tolerances(1e-12))
    assert PENDULUMS[index].errors(result)[:4].max() < 2e-9
    assert result.stats.steps < 2000


@forms
@indices
@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_a_signal_is_differentiated(form, index, rtol):
    dae = differentiator(index)
    result = dae.solve(form, (0, 5), np.zeros(index), **tolerances(rtol))
    assert (dae.errors(result) < [rtol, 10 * rtol**0.8, 10 * rtol**0.45][:index]).all()
    assert result.stats.steps < 25 * rtol ** (-1 / 8)


@forms
@pytest.mark.parametrize(("name", "calls"), [*zip(SOLVERS, (280, 210, 160, 1300), strict=True)])
def test_every_linear_solver_at_index_two(form, name, calls):
    dae, jac = rod(10, 2)
    result = dae.solve(form, (0, 1), **FINE, **hints(name, dae.mass, jac, form))
    assert dae.errors(result).max() < 1e-5
    assert result.stats.calls < calls


@pytest.mark.parametrize("name", SOLVERS)
def test_every_linear_solver_finds_a_start_at_index_two(name):
    dae, jac = rod(10, 2)
    guess, options = dae.exact(0) * dae.mass.diagonal(), hints(name, dae.mass, jac, "residual")
    assert dae.errors(dae.solve("residual", (0, 1), guess, **FINE, **options)).max() < 1e-4


@forms
@pytest.mark.parametrize(
    "options",
    [
        {"lband": 4, "uband": 4},
        {"linear_solver": "sparse"},
        {"jit": True},
    ],
    ids=str,
)
def test_every_linear_solver_at_index_three(form, options):
    result = PENDULUMS[3].solve(form, (0.5, 3), **FINE, **options)
    assert_swings(result)
    assert result.stats.steps < 200


@forms
def test_gmres_needs_a_preconditioner(form):
    dae = differentiator(3)
    with pytest.raises(ValueError, match="no `preconditioner` cannot be combined with an `index`"):
        dae.solve(form, (0.5, 5), linear_solver="gmres")

    def exact(t, y, gamma):
        scale = 2 + np.sin(t) if form == "varying" else 1
        return partial(np.linalg.solve, scale * (dae.mass - gamma * np.roll(np.eye(3), 1, axis=1)))

    result = dae.solve(form, (0.5, 5), preconditioner=exact, step_limit=150, **FINE)
    assert (dae.errors(result) < [1e-6, 1e-4, 0.05]).all()


def test_a_given_jacobian():
    def jac(t, y):
        x, z, _, _, pull = y
        rows = [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-pull, 0, 0, 0, -x], [0, -pull, 0, 0, -z]
        return np.array([*rows, [2 * x, 2 * z, 0, 0, 0]])

    def pair(t, y, yp):
        return -jac(t, y), PENDULUM_MASS

    assert_swings(PENDULUMS[3].solve("constant", (0, 5), jac=jac, **FINE))
    assert_swings(PENDULUMS[3].solve("residual", (0, 5), jac=pair, **FINE))


@forms
def test_a_large_system_needs_no_hints(form):
    dae, _ = rod(700, 2)
    result = dae.solve(form, (0, 1), **FINE)
    assert dae.errors(result).max() < 1e-5
    assert result.stats.calls < 240


@indices
def test_every_door(door, index):
    assert_swings(door(PENDULUMS[index].fun, (0, 5), swing(0), "bdf", **described(index), **FINE))


@indices
@pytest.mark.parametrize("span", [(5, 0), (1e5, 1e5 + 5)])
def test_backward_and_late(index, span):
    assert_swings(PENDULUMS[index].solve("residual", span, **FINE))


@pytest.mark.parametrize(("length", "gravity"), [(1e-3, 9.8), (1e3, 9.8), (1, 1e6), (1, 1e-6)])
def test_units_do_not_matter(length, gravity):
    def pendulum(t, y):
        x, z, u, w, tension = y
        return [u, w, -tension * x, -tension * z - gravity, x * x + z * z - length**2]

    rate = np.sqrt(gravity / length)
    units = np.array([length, length, length * rate, length * rate, rate**2])
    result = solve_ivp(
        pendulum, (0, 3 / rate), units * swing(0), rtol=1e-6, atol=1e-8 * units, **described(3)
    )
    assert_allclose(result.y[:4, -1] / units[:4], swing(3)[:4], atol=1e-4)
    assert result.stats.steps < 220


@indices
def test_output_between_the_steps(index):
    times = np.linspace(0, 5, 200)
    result = PENDULUMS[index].solve("residual", (0, 5), t_eval=times, dense_output=True, **FINE)
    assert_swings(result, tension=5e-3)
    assert_allclose(result.yp[:2], swing(times)[2:4], atol=2e-4)
    assert_allclose(result.sol(times), result.y, atol=1e-12)


@indices
@forms
def test_a_pendulum_bounces_off_a_wall(index, form):
    wall = event(lambda t, y: y[0], direction=-1, action=lambda t, y: y * [1, 1, -1, -1, 1])
    result = PENDULUMS[index].solve(form, (0, 4 * QUARTER), events=wall, **FINE)
    assert_allclose(result.t_events[0], [QUARTER, 3 * QUARTER], atol=1e-4)
    assert_allclose(result.y[:4, -1], swing(0)[:4], atol=2e-4)


@indices
def test_a_blow_is_taken_along_the_circle(index):
    result = PENDULUMS[index].solve("constant", (0, 2), jumps=[(1, [0, 0, 1, 0, 0])], **FINE)
    x, z, u, w, _ = swing(1)
    speed = x * w - z * (u + 1)
    after = result.y[:, np.flatnonzero(result.t == 1)[-1]]
    assert_allclose(after, [x, z, -z * speed, x * speed, speed**2 - z], atol=1e-3)
    _, height, u, w, _ = result.y[:, -1]
    assert_allclose((u * u + w * w) / 2 + height, speed**2 / 2 + z, atol=1e-4)


@indices
def test_stops_leave_the_motion_alone(index):
    assert_swings(PENDULUMS[index].solve("constant", (0, 5), tstops=[1, 2, 3], **FINE))


def test_stops_may_be_close_together():
    assert_swings(PENDULUMS[3].solve("constant", (0.5, 3), tstops=[1, 1 + 1e-9], **FINE))


@pytest.mark.parametrize("length", [1e-2, 1e-5])
def test_a_short_span_is_no_harder_than_a_long_one(length):
    result = PENDULUMS[3].solve("constant", (1, 1 + length), **FINE)
    assert_swings(result, tension=0.1)
    assert result.stats.steps < 200


@pytest.mark.parametrize("dae", [PENDULUMS[3], differentiator(3)], ids=["pendulum", "signal"])
def test_the_first_steps_from_an_exact_start_are_accurate(dae):
    assert dae.errors(dae.solve("constant", (5, 0), **FINE))[-1] < 0.05


def test_short_steps_do_no_harm():
    result = PENDULUMS[3].solve("constant", (0, 7), max_step=1e-3, jit=True)
    assert PENDULUMS[3].errors(result).max() < 2e-3


def test_the_tension_has_no_spikes():
    result = PENDULUMS[2].solve("constant", (0, 100))
    x, z, u, w, tension = result.y
    assert_allclose(tension, (u * u + w * w - z) / (x * x + z * z), atol=0.5)


def test_complex_and_shaped_states():
    def tracking(t, y, yp, rates):
        return [yp[0] - y[1], y[0] - np.exp(1j * rates * t)]

    rates, y0 = np.array([1, 2, 3]), np.zeros((2, 3), complex)
    advice = advised(solve_dae(tracking, (0, 1), y0, args=(rates,)))
    for index in [[1], [2]], [[1] * 3, [2] * 3], advice:
        result = solve_dae(tracking, (0, 1), y0, args=(rates,), index=index, **FINE)
        assert_allclose(result.y[1, :, -1], 1j * rates * np.exp(1j * rates), rtol=1e-4)


def swing_residual(t, y, yp):
    return PENDULUM_MASS @ yp - np.array(on_circle(t, y))


@pytest.mark.parametrize("options", [{}, {"jit": True}, {"linear_solver": "sparse"}], ids=str)
@pytest.mark.parametrize(
    ("fun", "own"), [(on_circle, {"mass": PENDULUM_MASS}), (swing_residual, {"yp0": 0})]
)
def test_pickling_and_reset_change_nothing(fun, own, options):
    solver = Solver(fun, 0, swing(0), 2, index=[1, 1, 2, 2, 3], tstops=[1.5], **own, **options)
    assert_pickling_and_reset_change_nothing(solver, swing(0), 2)


@indices
def test_a_solver_needs_no_end(index):
    solver = Solver(
        PENDULUMS[index].fun, 0.5, swing(0.5) * [1, 1, 1, 1, 0], **described(index), **FINE
    )
    assert_allclose(solver.y, swing(0.5), atol=1e-4)
    assert_allclose(solver.advance(3)[:4], swing(3)[:4], atol=1e-4)


@indices
def test_runs_do_not_depend_on_those_before(index):
    fun, starts = PENDULUMS[index].fun, swing(np.array([0, 1, 0])).T
    members = solve_ensemble(fun, (0, 3), starts, **described(index), **FINE)
    assert_allclose(members.y[:, :4, -1], swing(np.array([3, 4, 3])).T[:, :4], atol=1e-4)
    for start, end in zip(starts, members.y[..., -1], strict=True):
        assert_array_equal(solve_ivp(fun, (0, 3), start, **described(index), **FINE).y[:, -1], end)


def advised(result):
    assert result.status == -1
    return eval(re.search("pass `index=(.*)`", result.message)[1])


@forms
@pytest.mark.parametrize("name", ["dense", "sparse"])
@pytest.mark.parametrize("dae", [*PENDULUMS.values(), differentiator(2), differentiator(3)])
def test_a_missing_index_is_advised(form, name, dae):
    assert advised(dae.solve(form, (0, 1), index=None, linear_solver=name)) == dae.index


@pytest.mark.parametrize("dae", [*PENDULUMS.values(), differentiator(3)])
def test_gmres_says_that_it_cannot_tell_the_index(dae):
    result = dae.solve("constant", (0, 1), index=None, linear_solver="gmres")
    assert "a direct solver, which can also tell the index" in result.message


def test_the_advice_names_the_variables(door):
    result = door(on_circle, (0, 1), swing(0), mass=PENDULUM_MASS)
    assert "components 2 to 3 of index 2, component 4 of index 3" in result.message


def test_the_advice_for_a_large_system_is_short_and_works():
    def tracking(t, y, yp):
        return np.r_[yp[:100] - y[100:], y[:100] - np.sin(t)]

    refusal = solve_dae(tracking, (0, 1), np.zeros(200))
    assert len(refusal.message) < 200
    result = solve_dae(tracking, (0, 1), np.zeros(200), index=advised(refusal), **FINE)
    assert_allclose(result.y[100:, -1], np.cos(1), atol=1e-4)


def test_the_advice_for_interleaved_variables_can_be_pasted():
    dae, _ = rod(20, 2)
    assert advised(dae.solve("residual", (0, 1), index=None)) == dae.index


def test_the_advice_does_not_overstate_the_index():
    dae, _ = rod(200, 2)
    assert "of index 3" not in dae.solve("residual", (0, 1), index=None).message


@pytest.mark.parametrize(
    "index", [[1, 1, 1, 1, 2], [3, 3, 2, 2, 1], [1, 1, 1, 1, 3], [1, 1, 2, 2, 2]], ids=str
)
def test_an_index_that_is_too_low_is_harmless_or_corrected(index):
    result = PENDULUMS[3].solve("constant", (0.5, 3), index=index, **FINE)
    if result.success:
        assert_swings(result)
    else:
        assert "[1, 1, 2, 2, 3]" in result.message


def test_an_index_that_is_too_high_does_little_harm():
    assert_swings(PENDULUMS[3].solve("constant", (0.5, 3), index=[1, 1, 3, 3, 3], **FINE))
    result = HYPERBOLA.solve("residual", (0, 3), [1, 5], index=[1, 2], **FINE)
    assert HYPERBOLA.errors(result).max() < 1e-5


def test_an_index_of_ones_changes_nothing():
    plain, told = (HYPERBOLA.solve("residual", (0, 3), index=index) for index in (None, [1, 1]))
    assert_array_equal(told.y, plain.y)


@forms
def test_index_four_is_refused(form):
    result = differentiator(4).solve(form, (0, 1), index=None)
    assert result.status == -1
    assert "component 3 of index 4. Differentiate the constraints" in result.message


def test_index_four_is_not_passed_off_as_three():
    dae = differentiator(4)
    result = dae.solve("constant", (0, 3), index=[1, 2, 3, 3])
    assert "component 3 of index 4" in result.message


@pytest.mark.parametrize("index", [2, [], [1, 2, 2], [1, 4], [0, 1], [1, 1.5], [1, np.nan], "12"])
def test_a_bad_index_is_refused(index):
    with pytest.raises((TypeError, ValueError), match="`index`"):
        differentiator(2).solve("residual", (0, 1), index=index)


def test_combinations_are_refused_by_name():
    for mass in None, np.eye(2):
        with pytest.raises(ValueError, match="`index` above 1 needs a singular `mass`"):
            solve_ivp(decay, (0, 1), [1, 1], mass=mass, index=[1, 2])
    with pytest.raises(ValueError, match="`index` needs a method of nordsieck"):
        solve_ivp(decay, (0, 1), [1, 1], "Radau", index=[1, 2])
    with pytest.raises(ValueError, match="adams"):
        solve_ivp(on_circle, (0, 1), swing(0), "adams", **described(3))
    higher = "cannot be combined with an `index` above 1"
    with pytest.raises(ValueError, match=f"`sensitivity` {higher}"):
        solve_ivp(on_circle, (0, 1), swing(0), sensitivity="y0", **described(3))
    with pytest.raises(ValueError, match=f"steady_state {higher}"):
        steady_state(on_circle, swing(0), **described(3))
    with pytest.raises(ValueError, match=f"solve_adjoint {higher}"):
        solve_adjoint(on_circle, (0, 1), swing(0), t_eval=[1], args=([1.0],), **described(3))
