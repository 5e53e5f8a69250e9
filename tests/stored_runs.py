"""The solvers and results in ``stored/``. A release adds a file: ``python stored_runs.py FILE``.

The files name the functions here, so these must stay. No stored file is ever made again.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import nordsieck

CHAIN = sparse.diags([400.0, -900.0, 500.0], [-1, 0, 1], (36, 36)).toarray()
MIDDLE, END = 3.0, 9.0


def chain(t, y):
    return CHAIN @ y - y**3 + np.sin(t)


def chain_jacobian(t, y):
    return sparse.csc_array(CHAIN - np.diag(3 * y**2))


def jacobi(t, y, gamma):
    return lambda v: v / (1 + gamma * (900 + 3 * y**2))


def spring(t, y, p):
    return [y[1], -p[0] * y[0] - p[1] * y[1]]


def wall(t, y, p):
    return y[0] + 0.5


def rebound(t, y, p):
    return [y[0], -0.9 * y[1]]


def spring_residual(t, y, yp, p):
    return yp - np.array(spring(t, y, p))


def spring_force(t, q, v, p):
    return -p[0] * q - p[1] * v


def growing_mass(t, y, p):
    return np.diag([1, 1 + t])


def on_a_rail(t, y):
    return [y[1] - y[0], y[0] - np.sin(t)]


def heated(t, y, p):
    return p["power"] * (t % 2 < 0.1) - p["loss"] * y


def topped_up(p):
    return [(t, p["power"] * np.ones((2, 2))) for t in (1, 6)]


wall.direction, wall.action = -1, rebound
SOFT = {"fun": spring, "y0": [1, 0], "args": (np.array([1.0, 0.1]),)}
STIFF = SOFT | {"args": (np.array([1e3, 1e4]),)}
ON_CHAIN = {"fun": chain, "y0": np.ones(36)}
RUNS = {
    "action": SOFT | {"events": wall, "jumps": [(1, [1, 0]), (6, [0, 1])]},
    "complex": STIFF | {"y0": [1j, 1]},
    "nonnegative": SOFT | {"nonnegative": [0], "method": "bdf"},
    "mass": SOFT | {"mass": [[2, 1], [1, 3]]},
    "dae": STIFF | {"mass": [[1, 0], [0, 0]]},
    "sensitivity": STIFF | {"sensitivity": ("p", "y0")},
    "banded": ON_CHAIN | {"lband": 1, "uband": 1},
    "sparse": ON_CHAIN | {"jac_sparsity": CHAIN != 0, "linear_solver": "sparse"},
    "found": ON_CHAIN | {"jac": chain_jacobian},
    "found sparse": ON_CHAIN | {"jac": chain_jacobian, "linear_solver": "sparse"},
    "gmres": ON_CHAIN | {"preconditioner": jacobi},
    "mebdf": STIFF | {"method": "mebdf"},
    "residual": SOFT | {"fun": spring_residual, "yp0": [0, 0]},
    "varying mass": SOFT | {"mass": growing_mass},
    "index 2": {"fun": on_a_rail, "y0": [0, 1], "mass": np.diag([1, 0]), "index": [1, 2]},
    "captured": ON_CHAIN | {"jit": True},
    "shaped, with switches and a schedule": {
        "fun": heated, "y0": np.eye(2), "args": ({"power": 3.0, "loss": 0.5},),
        "jit": True, "jumps": topped_up, "sensitivity": ("p", "y0"),
    },
}  # fmt: skip


def solver(name):
    return nordsieck.Solver(t0=0, t_bound=END, rtol=1e-7, atol=1e-10, **RUNS[name])


def finish(solver):
    y = solver.advance(END)
    return np.append(y, solver.dy_dy0) if hasattr(solver, "dy_dy0") else y


class Tank:
    """A model that holds its own solver."""

    def __init__(self):
        self.rate = 0.5
        self.solver = nordsieck.Solver(self.slope, 0, [1], rtol=1e-8, atol=1e-10, jit=True)
        self.solver.advance(MIDDLE)

    def slope(self, t, y):
        return -self.rate * y


def other_results():
    tight = {"args": SOFT["args"], "rtol": 1e-8, "atol": 1e-10}
    return {
        "dae": nordsieck.solve_dae(spring_residual, (0, END), [1, 0], t_eval=[END], **tight),
        "second order": nordsieck.solve_second_order(
            spring_force, (0, END), [1], [0], t_eval=[END], **tight
        ),
        "steady state": nordsieck.steady_state(spring, [1, 0], sensitivity="p", **tight),
    }


def store(path):
    solvers = {name: solver(name) for name in RUNS}
    for each in solvers.values():
        each.advance(MIDDLE)
    stored = {
        "solvers": solvers,
        "stats": {name: dict(each.stats) for name, each in solvers.items()},
        "result": nordsieck.solve_ivp(t_span=(0, END), dense_output=True, **SOFT),
        "sweep": nordsieck.solve_ensemble(spring, (0, END), [1, 0], [[1, 0], [4, 0]], rtol=1e-8),
        "other results": other_results(),
        "models": [Tank()],
    }
    with path.open("xb") as file:
        pickle.dump(stored, file)


if __name__ == "__main__":
    import stored_runs  # so that the functions are stored under that name

    stored_runs.store(Path(sys.argv[1]))
