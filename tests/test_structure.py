"""Finding the pattern of J with no hints, and choosing the linear solver from it."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from nordsieck import Plan, Solver, solve_ensemble, solve_ivp
from nordsieck._host.equations.patterns import find_pattern
from nordsieck._host.memory import budget

CLOSE = {"rtol": 1e-6, "atol": 1e-9}


def line(m, is_periodic=False):
    offsets = [-1, 0, 1] + [1 - m, m - 1] * is_periodic
    return sparse.csr_array(
        sparse.diags([1.0, -2.0, 1.0, 1.0, 1.0][: len(offsets)], offsets, (m, m))
    )


def grid(m, dimensions):
    matrix = line(m)
    for _ in range(dimensions - 1):
        matrix = sparse.kronsum(matrix, line(m))
    return sparse.csr_array(matrix * m**2)


def network(n, seed=0):
    """First-order reactions, with rates over six decades. They conserve the sum."""
    random = np.random.default_rng(seed)
    source = np.tile(np.arange(n), 2)
    product = (source + random.geometric(0.2, 2 * n) * random.choice([-1, 1], 2 * n)) % n
    flows = sparse.csr_array((10 ** random.uniform(-1, 5, 2 * n), (product, source)), (n, n))
    return sparse.csr_array(flows - sparse.diags(flows.sum(axis=0)))


def wavy(n):
    return 1 + 0.5 * np.sin(np.arange(n))


def search(matrix):
    calls = []
    found = find_pattern(
        lambda x: calls.append(1) or matrix @ np.expm1(x), iter([np.full(matrix.shape[1], 1e-3)])
    )
    return found.pattern, len(calls)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6), m=st.integers(1, 300), n=st.integers(2, 700), k=st.integers(0, 6)
)
def test_the_pattern_is_found_exactly(seed, m, n, k):
    random = np.random.default_rng(seed)
    matrix = np.zeros((m, n))
    for row in matrix:
        row[random.integers(0, n, k)] = random.normal(size=k)
    pattern, _ = search(matrix)
    if pattern is None:
        assert n < 100
    else:
        assert_array_equal(pattern.toarray(), matrix != 0)


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda: line(10**5), 110),
        (lambda: grid(150, 2), 220),
        (lambda: grid(20, 3), 300),
        (
            lambda: sparse.random(
                20_000, 20_000, 2e-4, "csr", random_state=np.random.default_rng(0)
            ),
            600,
        ),
    ],
)
def test_the_search_takes_few_calls(make, most):
    matrix = make()
    pattern, calls = search(matrix)
    assert (sparse.csr_array(pattern) != (matrix != 0)).nnz == 0
    assert calls < most


@pytest.mark.parametrize("n", [70, 100, 400])
@pytest.mark.parametrize("total", [np.sum, np.cumsum])
def test_a_full_jacobian_costs_few_more_calls(n, total):
    def solve(**options):
        return solve_ivp(
            lambda t, y: 1e4 * (total(y) / n * np.cos(t) - y), (0, 9), wavy(n), "bdf", **options
        )

    found, told = solve(), solve(linear_solver="dense")
    assert found.plan.linear_solver == "dense"
    assert found.stats.calls < told.stats.calls + 50 + 0.25 * n


MATRICES = {
    "banded": lambda: line(300) * 1e5,
    "sparse": lambda: grid(24, 2),
    "ring": lambda: line(100, is_periodic=True) * 1e4,
    "network": lambda: network(120),
}


@pytest.mark.parametrize("factor", [1, 1 + 0.2j])
@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("name", MATRICES)
def test_the_solver_suits_the_pattern(name, jit, factor):
    matrix = MATRICES[name]() * factor
    y0 = wavy(matrix.shape[0]) * factor
    result = solve_ivp(lambda t, y: matrix @ y, (0, 1), y0, t_eval=[1], jit=jit, **CLOSE)
    assert result.plan == Plan(
        *(("captured", "exact") if jit else ("python", "differences")),
        "banded" if name == "banded" else "sparse",
    )
    assert result.stats.calls - result.nfev < (1 if jit else 200 + 45 * result.njev)
    assert_allclose(result.y[:, 0], linalg.expm(matrix.toarray()) @ y0, 1e-4, 1e-7)


@pytest.mark.parametrize("n", [30, 200])
@pytest.mark.parametrize("kind", ["dense", "banded", "sparse", "gmres"])
def test_an_explicit_solver_wins(kind, n):
    matrix = line(n) * 1e3
    result = solve_ivp(lambda t, y: matrix @ y, (0, 1), wavy(n), linear_solver=kind, **CLOSE)
    assert result.plan.linear_solver == kind
    assert_allclose(result.y[:, -1], linalg.expm(matrix.toarray()) @ wavy(n), 1e-4, 1e-7)


def test_products_of_species_that_are_absent_are_seen():
    def fun(t, y):
        return 1e3 * (np.roll(y, 1) * np.roll(y, 40) - y) + (t > 1) * 100

    solver = Solver(fun, 0, np.zeros(200), 5, method="bdf")
    solver.advance(5)
    assert solver._state.newton.searches == 0
    assert solver._assembly.linear.structure.found.pattern.nnz == 600


def test_the_first_jacobian_is_checked_for_small_entries():
    """The search moves y down, and so closes the branch that has them."""

    def fun(t, y):
        return 1e6 * (np.roll(y, 1) - 2 * y + 1 + t + 1e-4 * np.maximum(np.roll(y, 50) - 0.9999, 0))

    solver = Solver(fun, 0, np.ones(200), 5, method="bdf", first_step=0.1)
    solver.step()
    assert solver._assembly.linear.structure.found.pattern.toarray()[50, 0]


def swapping(t, y):
    return 1e6 * (np.roll(y, 1 if t < 1 else -7) - y) + np.cos(t + np.arange(300))


def gated(t, y):
    """A coupling that only a rising state opens."""
    return 1e5 * (np.roll(y, 1) - y + (y > 1.5) * (np.roll(y, 50) - y)) + 1 + np.cos(np.arange(300))


@pytest.mark.parametrize("fun", [swapping, gated])
def test_couplings_that_appear_later(fun):
    found, told = (
        solve_ivp(fun, (0, 2), np.zeros(300), t_eval=[2], **CLOSE, **options)
        for options in ({}, {"linear_solver": "dense"})
    )
    assert_allclose(found.y, told.y, 1e-4, 1e-6)
    assert found.stats.steps < 2 * told.stats.steps + 20


@pytest.mark.parametrize(
    "root", [np.sqrt, np.vectorize(math.sqrt), lambda x: {True: x}[x.min() >= 0]]
)
def test_a_probe_outside_the_domain_ends_nothing(root):
    matrix = line(100) * 1e4

    def fun(t, y):
        return matrix @ (y - 1) + 0 * root(y - 1 + 1e-4)

    result = solve_ivp(fun, (0, 9), 1 + 1e-8 * wavy(100), "bdf", **CLOSE)
    assert result.plan.linear_solver == "banded"
    assert_allclose(result.y[:, -1], 1, 1e-6)


def pooled(n):
    matrix = sparse.block_array(
        [[1e3 * line(n) - sparse.eye(n), np.ones((n, 1))], [1e3 / n * wavy(n)[None], [[-1e3]]]]
    )
    return sparse.csr_array(matrix)


@pytest.mark.parametrize("hint", ["none", "pattern", "jac", "jit"])
def test_a_full_row_and_column(hint):
    matrix = pooled(1500)
    options = {"pattern": {"jac_sparsity": matrix}, "jac": {"jac": matrix}, "jit": {"jit": True}}
    y0 = wavy(1501)
    result = solve_ivp(
        lambda t, y: matrix @ y, (0, 0.5), y0, t_eval=[0.5], **CLOSE, **options.get(hint, {})
    )
    assert result.plan.linear_solver == "sparse"
    assert result.stats.calls < 1500
    assert_allclose(result.y[:, 0], expm_multiply(0.5 * matrix, y0), 1e-4, 1e-7)


def test_a_density_matrix_with_a_full_hamiltonian_goes_to_gmres():
    h = np.cos(np.add.outer(np.arange(30) ** 2, np.arange(30) ** 2) * 1.0) / 5
    start = np.diag(np.eye(30)[0]) + 0j

    def fun(t, y):
        rho = y.reshape(30, 30)
        return (-1j * (h @ rho - rho @ h)).ravel()

    result = solve_ivp(fun, (0, 2), start.ravel(), "bdf", t_eval=[2], **CLOSE)
    assert result.plan.linear_solver == "gmres"
    assert result.stats.calls < 1500
    u = linalg.expm(-2j * h)
    assert_allclose(result.y[:, 0], (u @ start @ u.conj().T).ravel(), 0, 1e-4)


def spread_out(t, y):
    return np.logspace(0, 7, 900) * (np.cos(t) + 1e-3 * y.mean() - y)


def test_gmres_gives_way_where_it_does_not_pay():
    found, told = (
        solve_ivp(spread_out, (0, 3), np.ones(900), t_eval=[3], **options)
        for options in ({}, {"linear_solver": "dense"})
    )
    assert found.plan.linear_solver == "dense"
    assert found.stats.calls < told.stats.calls + 1500
    assert_allclose(found.y, told.y, 1e-2)


def test_gmres_takes_what_would_not_fit(monkeypatch):
    monkeypatch.setattr(budget, "available", lambda: 1e8)
    result = solve_ivp(lambda t, y: 1e6 * (np.cos(t) - y) + y.mean(), (0, 1), np.ones(5000))
    assert result.plan.linear_solver == "gmres"
    assert_allclose(result.y[:, -1], np.cos(1), 1e-2)


def test_mild_stiffness_does_not_buy_a_costly_solver():
    result = solve_ivp(lambda t, y: 50 * (y.mean() * np.cos(t) - y), (0, 10), wavy(500))
    assert result.stats.factorizations == 0


RING, POOL, NETWORK = line(100, is_periodic=True) * 1e4, pooled(1500), network(40)
RUNS = {
    "found": (lambda: ring, 100, {}),
    "growing": (lambda: swapping, 300, {}),
    "bordered": (lambda: pool, 1501, {}),
    "on trial": (lambda: spread_out, 900, {}),
    "graph": (lambda: reactions, 40, {"jit": True}),
}


def ring(t, y):
    return RING @ y - y**3


def pool(t, y):
    return POOL @ y


def reactions(t, y):
    return NETWORK @ y - y**2


@pytest.mark.parametrize("name", RUNS)
def test_resets_and_checkpoints_repeat_a_run_bit_for_bit(name):
    fun, n, options = RUNS[name]
    solver, copies = Solver(fun(), 0, wavy(n), 2, **options), []
    for t in 0, 1e-5, 0.5, 1.5:
        solver.advance(t)
        copies.append(pickle.loads(pickle.dumps(solver)))
    expected, stats = solver.advance(2), solver.stats
    solver.reset(0, wavy(n))
    for other in solver, copy.deepcopy(solver), *copies:
        assert_array_equal(other.advance(2), expected)
        assert other.stats == stats


@pytest.mark.parametrize("jit", [False, True])
def test_each_member_of_a_sweep_finds_its_own(jit):
    def fun(t, y, p):
        return RING @ y + p[0] * (np.roll(y, 30) - y)

    params = np.array([[0.0], [1e4], [0.0]])
    sweep = solve_ensemble(fun, (0, 1), wavy(100), params, jit=jit, workers=2)
    for p, y in zip(params, sweep.y, strict=True):
        assert_array_equal(y, solve_ivp(fun, (0, 1), wavy(100), t_eval=[1], args=(p,), jit=jit).y)


def test_a_new_graph_brings_its_own_pattern():
    def fun(t, y, shift):
        return 1e6 * (np.roll(y, shift) - y) - y

    solver = Solver(fun, 0, wavy(41), 1, args=(1,), jit=True)
    solver.advance(1)
    solver.reset(0, wavy(41), args=(9,))
    assert_array_equal(
        solver.advance(1), Solver(fun, 0, wavy(41), 1, args=(9,), jit=True).advance(1)
    )


FINISH = njit(lambda solver: solver.advance(1.0))


def test_inside_a_compiled_function():
    full = RING.toarray()
    expected, compiled = linalg.expm(full) @ wavy(100), njit(lambda t, y: full @ y)
    cases = (lambda t, y: RING @ y, 0, "sparse"), (compiled, 0.1, "sparse"), (compiled, 0, "dense")
    for fun, head_start, kind in cases:
        solver, new = (Solver(fun, 0, wavy(100), jit=True, **CLOSE) for _ in range(2))
        solver.advance(head_start)
        assert_allclose(FINISH(solver), expected, 1e-4)
        assert solver.plan.linear_solver == kind
        solver.reset(0, wavy(100))
        assert_array_equal(solver.advance(1), new.advance(1))


@pytest.mark.parametrize("block", [1, 12])
def test_pivots_under_which_the_factors_grow(block):
    """The diagonal ones are a third of the best, and the last would be 3⁴⁰."""
    ring = np.eye(40) + 3 * np.roll(np.eye(40), 1, axis=0)
    mass = sparse.csr_array(np.kron(ring, np.eye(block) + 0.01))
    result = solve_ivp(lambda t, y: -y, (0, 1), wavy(40 * block), mass=mass, **CLOSE)
    expected = linalg.expm(-np.linalg.inv(mass.toarray())) @ wavy(40 * block)
    assert_allclose(result.y[:, -1], expected, 1e-5)


def test_long_constraints_need_few_jacobians():
    def fun(t, y):
        c, h = y
        return [1e4 * np.diff(c, 2, prepend=c[0], append=c[-1]) - c * h, h.cumsum() / 100 + h - c]

    y0 = [np.exp(-100 * np.linspace(-0.5, 0.5, 100) ** 2), np.zeros(100)]
    result = solve_ivp(fun, (0, 1), y0, mass=sparse.diags(np.repeat([1.0, 0.0], 100)))
    assert result.success and result.njev <= 4


def test_pivots_that_degrade_are_chosen_anew_even_in_compiled_code():
    blocks = [[0, -1e12], [1e12, -1e12]], [[-1e12, 1e12], [-1e12, 0]]
    swaps = sparse.block_diag([*map(sparse.coo_array, blocks * 10)], "csr")
    solver = Solver(lambda t, y: swaps @ (y - t), 0, np.zeros(40), jit=True, linear_solver="sparse")
    assert_allclose(FINISH(solver), 1, 1e-6)
    assert solver._assembly.linear.backend.struct.has_own_order


def finite_elements(m):
    """The heat equation, with the boundary's rows of M zeroed."""
    weights = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], (m, m)) / 6
    inside, bend = np.pad(np.ones((m - 2, m - 2)), 1).ravel(), line(m) * (m - 1) ** 2
    stiffness = sparse.kron(bend, weights) + sparse.kron(weights, bend)
    return (
        sparse.diags(inside) @ sparse.kron(weights, weights),
        sparse.diags(inside) @ stiffness,
        1 - inside,
    )


@pytest.mark.parametrize("shift", [0, 2])
@pytest.mark.parametrize("hint", ["none", "jac", "pattern"])
def test_zeroed_rows_of_a_large_mass_matrix(hint, shift):
    """The start is inconsistent, and must be mended with M·y kept."""
    mass, stiffness, edge = finite_elements(30)
    order = np.roll(np.arange(900), shift)
    mass, matrix = (
        sparse.csr_array(mass)[order],
        sparse.csr_array(stiffness - sparse.diags(edge))[order],
    )
    options = {"jac": {"jac": lambda t, y: matrix}, "pattern": {"jac_sparsity": matrix}}.get(
        hint, {}
    )
    result = solve_ivp(
        lambda t, y: matrix @ y + edge[order] * t, (0, 3), wavy(900), mass=mass, t_eval=[0, 3],
        **CLOSE, **options,
    )  # fmt: skip
    assert_allclose(mass @ result.y[:, 0], mass @ wavy(900), 1e-10)
    assert_allclose(result.y[edge > 0], np.tile([0, 3], (116, 1)), 1e-6, 1e-9)
    assert_allclose(3 - result.y[:, 1].min(), 0.0737, 0.01)  # the centre of −Δu = 1
    assert result.stats.calls < 2000


def test_many_algebraic_variables_take_few_calls():
    n, eye = 5000, sparse.eye(5000)
    matrix = sparse.csr_array(sparse.block_array([[line(n) - 2 * eye, eye], [eye, -eye]]))
    given = {"mass": sparse.diags(np.repeat([1.0, 0.0], n)), "jac": lambda t, y: matrix, **CLOSE}
    result = solve_ivp(
        lambda t, y: matrix @ y, (0, 1), np.repeat([1.0, 5.0], n), t_eval=[1], **given
    )
    assert_allclose(result.y[[n // 2, n + n // 2], 0], np.exp(-1), 1e-4)
    assert result.stats.calls < 500
