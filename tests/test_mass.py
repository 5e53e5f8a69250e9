import copy

import numpy as np
import pytest
from models import TIGHT, decay, event, robertson
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import brentq

from nordsieck import Solver, solve_ensemble, solve_ivp

N = 50
SOLVERS = [
    {},
    {"lband": 1, "uband": 1},
    {"lband": 25, "uband": 20},
    {"jac_sparsity": sparse.diags([1.0] * 3, [-1, 0, 1], (N, N)), "linear_solver": "sparse"},
    {"linear_solver": "gmres"},
]
STIFFNESS = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (N, N), format="csr") * N


def test_scalar(solve):
    assert_allclose(
        solve(decay, (0, 1), [1], mass=[[2]], **TIGHT).y[0, -1], np.exp(-0.5), rtol=1e-7
    )


def test_complex():
    result = solve_ivp(decay, (0, 1), [1 + 0j], mass=[[1j]], **TIGHT)
    assert_allclose(result.y[0, -1], np.exp(1j), rtol=1e-6)


@pytest.mark.parametrize("options", SOLVERS)
def test_finite_elements(method, options):
    mass = sparse.diags([1.0, 4.0, 0.5], [-1, 0, 1], (N, N)) / (6 * N)
    y0 = np.linspace(0, 1, N) ** 2
    result = solve_ivp(
        lambda t, y: STIFFNESS @ y, (0, 0.1), y0, method, mass=mass, **TIGHT, **options
    )
    exact = expm(0.1 * np.linalg.solve(mass.toarray(), STIFFNESS.toarray())) @ y0
    assert_allclose(result.y[:, -1], exact, atol=1e-7)
    assert method == "adams" or result.stats.steps < 700


@pytest.mark.parametrize("options", SOLVERS)
def test_every_other_node_without_mass(options):
    is_massive = np.arange(N) % 2 == 0
    result = solve_ivp(
        lambda t, y: STIFFNESS @ y, (0, 1), np.ones(N), mass=sparse.diags(1.0 * is_massive),
        **TIGHT, **options,
    )  # fmt: skip
    full = STIFFNESS.toarray()
    slaved = -np.linalg.solve(full[1::2, 1::2], full[1::2, ::2])
    massive = expm(full[::2, ::2] + full[::2, 1::2] @ slaved).sum(axis=1)
    assert_allclose(result.y[1::2, 0], slaved.sum(axis=1))
    assert_allclose(result.y[::2, -1], massive, atol=1e-7)
    assert_allclose(result.y[1::2, -1], slaved @ massive, atol=1e-7)


def robertson_dae(t, y):
    return *robertson(t, y)[:2], y.sum() - 1


@pytest.mark.parametrize("tolerances", [{}, TIGHT, {"rtol": 1e-6, "atol": 1e-14}])
def test_robertson_as_a_dae(door, tolerances):
    result = door(robertson_dae, (0, 1e7), [1, 0, 0.3], mass=np.diag([1, 1, 0]), **tolerances)
    reference = solve_ivp(robertson, (0, 1e7), [1, 0, 0], rtol=1e-11, atol=1e-16)
    rtol, atol = tolerances.get("rtol", 1e-3), tolerances.get("atol", 1e-6)
    assert_allclose(result.y[:, -1], reference.y[:, -1], rtol=10 * rtol, atol=10 * atol)
    assert_allclose(result.y[:, 1:].sum(axis=0), 1, rtol=1e-13)
    assert len(result.t) < 1500


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_circuit_with_a_floating_capacitor(form):
    """A source, 1 kΩ, a capacitor between the two nodes, and a diode beside 2 kΩ to ground."""

    def source(t):
        return 2 * np.cos(2000 * t)

    def load(v):
        return v / 2000 + 1e-9 * np.expm1(v / 0.05)

    def nodes(t, v):
        return [(source(t) - v[0]) / 1000, -load(v[1])]

    def lower_node(t, u):
        return brentq(lambda v: (source(t) - u - v) / 1000 - load(v), -9, 2, xtol=1e-15)

    t = np.linspace(0, 0.01, 9)
    mass = form(1e-6 * np.array([[1, -1], [-1, 1]]))
    result = solve_ivp(nodes, (0, 0.01), [0.1, 0], t_eval=t, mass=mass, **TIGHT)
    reduced = solve_ivp(
        lambda t, u: load(lower_node(t, u[0])) / 1e-6,
        (0, 0.01),
        [0.1],
        "DOP853",
        t,
        rtol=1e-11,
        atol=1e-12,
    ).y[0]
    assert_allclose(result.y[0] - result.y[1], reduced, atol=1e-6)
    assert_allclose(result.y[1], list(map(lower_node, t, reduced)), atol=1e-6)


def cubed(t, y):
    return [-y[0], y[1] ** 3 + y[1] - y[0] - (t > 3)]


def test_outputs_after_jumps_actions_and_stops_are_consistent():
    refill = event(lambda t, y: y[0] - 0.5, direction=-1, action=lambda t, y: [2, y[1]])
    options = {"mass": np.diag([1, 0]), "events": refill, "jumps": [(1, [3, 0])], "tstops": [3]}
    result = solve_ivp(cubed, (0, 5), [2, 9], **options, **TIGHT)
    assert_allclose(result.y[:, 0], [2, 1])
    assert len(result.t_events[0]) == 2
    after = np.r_[False, np.diff(result.t) == 0]
    assert after.sum() == 4
    assert_allclose(cubed(result.t + 1e-12 * after, result.y)[1], 0, atol=1e-7)
    solver = Solver(cubed, 0, [2, 9], 5, **options, **TIGHT)
    assert_array_equal(solver.y, result.y[:, 0])
    assert_array_equal(copy.copy(solver).advance(5), result.y[:, -1])
    members = solve_ensemble(cubed, (0, 5), [[2, 9], [1, 1]], **options, **TIGHT)
    assert_array_equal(members.y[0, :, 0], result.y[:, -1])


def pendulum(t, y):
    x, z, u, w, tension = y
    return [u, w, -tension * x, -tension * z - 1, x * x + z * z - 1]


def test_what_cannot_be_solved(door):
    result = door(pendulum, (0, 1), [1, 0, 0, 0, 0], mass=np.diag([1, 1, 1, 1, 0]))
    assert (result.status, "index" in result.message) == (-1, True)
    result = door(lambda t, y: [-y[0], y[1] ** 2 + 1], (0, 1), [1, 2], mass=np.diag([1, 0]))
    assert (result.status, "consistent" in result.message) == (-1, True)
    with pytest.raises(ValueError, match="singular `mass`"):
        door(cubed, (0, 1), [2, 1], "adams", mass=np.diag([1, 0]))
    with pytest.raises(ValueError, match="`mass`"):
        door(cubed, (0, 1), [2, 1], mass=np.eye(3))
