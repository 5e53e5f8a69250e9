"""DAEs with known solutions, and the three forms in which each can be given."""

import pickle
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_array_equal
from scipy import sparse, special
from scipy.sparse.linalg import splu

from nordsieck import solve_dae, solve_ivp

FORMS = "constant", "varying", "residual"
IMPLICIT_FORMS = FORMS[1:]
LINEAR_SOLVERS = "dense", "banded", "sparse", "gmres", "preconditioned"
FINE = {"rtol": 1e-6, "atol": 1e-8}


def tolerances(rtol):
    return {"rtol": rtol, "atol": rtol / 100}


def solve_as(form, fun, mass, span, y0, **options):
    """M·y' = fun. In the varying form, both sides are multiplied by a function of t."""
    if form == "constant":
        return solve_ivp(fun, span, y0, mass=mass, **options)
    if form == "residual":
        return solve_dae(lambda t, y, yp: mass @ yp - np.asarray(fun(t, y)), span, y0, **options)
    return solve_ivp(
        lambda t, y: (2 + np.sin(t)) * np.asarray(fun(t, y)), span, y0,
        mass=lambda t, y: (2 + np.sin(t)) * mass, **options,
    )  # fmt: skip


class Dae(NamedTuple):
    fun: Callable
    mass: np.ndarray
    exact: Callable
    index: list | None = None

    def solve(self, form, span, y0=None, **options):
        y0 = self.exact(span[0]) if y0 is None else y0
        return solve_as(form, self.fun, self.mass, span, y0, **{"index": self.index, **options})

    def errors(self, result):
        """The largest in each component."""
        assert result.success, result.message
        return abs(result.y - self.exact(result.t)).max(axis=1)


def hyperbola(t, y):
    return [-y[1], y[1] - y[0] ** 2]


HYPERBOLA = Dae(hyperbola, np.diag([1.0, 0]), lambda t: np.array([1 / (1 + t), 1 / (1 + t) ** 2]))


def swing(t):
    """Of a unit pendulum that is let go from the horizontal: x, z, their speeds, the tension."""
    sn, cn, dn, _ = special.ellipj(special.ellipk(0.5) - t, 0.5)
    x, z, rate = np.sqrt(2) * sn * dn, -cn * cn, -np.sqrt(2) * cn
    return np.array([x, z, -z * rate, x * rate, -3 * z])


def on_circle(t, y):
    x, z, u, w, tension = y
    return [u, w, -tension * x, -tension * z - 1, x * x + z * z - 1]


def along_circle(t, y):
    x, z, u, w, tension = y
    return [u, w, -tension * x, -tension * z - 1, x * u + z * w]


PENDULUM_MASS = np.diag([1.0, 1, 1, 1, 0])
PENDULUMS = {
    2: Dae(along_circle, PENDULUM_MASS, swing, [1, 1, 1, 1, 2]),
    3: Dae(on_circle, PENDULUM_MASS, swing, [1, 1, 2, 2, 3]),
}


def differentiator(index):
    """The first variable is sin t, and each of the others is the slope of the one before."""
    return Dae(
        lambda t, y: np.r_[y[1:], y[0] - np.sin(t)],
        np.diag([1.0] * (index - 1) + [0]),
        lambda t: np.array([np.sin(t + k * np.pi / 2) for k in range(index)]),
        [*range(1, index + 1)],
    )


def rod(cells, index):
    """Three variables in each cell, the first of which diffuses and drives the others.

    Returns the DAE and its constant J, whose bandwidths are 3. The solution is a mode of the grid.
    """
    second = sparse.diags([1.0, -2, 1], [-1, 0, 1], (cells, cells)) * (cells + 1) ** 2 / np.pi**2
    mode = np.sin(np.pi * np.arange(1, cells + 1) / (cells + 1))
    rate = (second @ mode)[0] / mode[0]
    masses, local, shape, levels = {
        1: ([1.0, 0, 0], [[0, 0, 0], [2, -1, 0], [1, 1, -1]], [1, 2, 3], [1, 1, 1]),
        2: ([1.0, 1, 0], [[0, 0, 0], [0, 0, 1], [1, -1, 0]], [1, 1, rate], [1, 1, 2]),
    }[index]
    jac = sparse.kron(second, np.diag([1, 0, 0])) + sparse.kron(sparse.eye(cells), local)
    jac = sparse.csr_array(jac)
    jac.eliminate_zeros()
    return Dae(
        lambda t, y: jac @ y,
        sparse.csr_array(sparse.diags(np.tile(masses, cells))),
        lambda t: np.multiply.outer(np.kron(mode, shape), np.exp(rate * t)),
        levels * cells,
    ), jac


def hints(name, mass, jac, form):
    """The options that choose a linear solver for `rod`."""
    scale = (lambda t: 2 + np.sin(t)) if form == "varying" else (lambda t: 1)
    return {
        "dense": {"linear_solver": "dense"},
        "banded": {"lband": 3, "uband": 3},
        "sparse": {"jac_sparsity": abs(jac) + abs(mass), "linear_solver": "sparse"},
        "gmres": {"linear_solver": "gmres"},
        "preconditioned": {
            "preconditioner": lambda t, y, gamma: (
                splu(sparse.csc_array(scale(t) * (mass - gamma * jac))).solve
            )
        },
    }[name]


def assert_pickling_and_reset_change_nothing(solver, y0, end):
    """For a new solver that starts from y0 at t = 0."""
    y, stats = solver.advance(end), solver.stats
    for steps in 0, 1, 20:
        solver.reset(0, y0)
        for _ in range(steps):
            solver.step()
        for twin in pickle.loads(pickle.dumps(solver)), solver:
            assert_array_equal(twin.advance(end), y)
            assert twin.stats == stats
