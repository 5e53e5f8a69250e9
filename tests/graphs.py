"""Running the machine code of a captured function, to compare it with Python."""

import numpy as np
from numpy.testing import assert_allclose

from nordsieck import Solver
from nordsieck._graph.capture import capture
from nordsieck._graph.results import Role
from nordsieck._host.callbacks.captured_binding import Runner
from nordsieck._native.calling import graph_calls
from nordsieck._native.loading.loader import build
from nordsieck._native.memory import address_of


class Compiled:
    """A capture with no Python behind it. A call gives None at a trap."""

    def __init__(self, fun, y, args=(), shape=None):
        role = Role((len(y),), np.iscomplexobj(y), np.shape(y) if shape is None else shape)
        self.capture, recording = capture(fun, args, role)
        if isinstance(self.capture, BaseException):
            raise AssertionError(f"{self.capture} at {self.capture.places}") from self.capture
        if self.capture.always_traps:
            raise recording.error
        self._held = self.capture.refresh(fun, args)
        self._reads = graph_calls.Reads(table=graph_calls.address_of_bytes(self._held[0]))

    def run(self, program, size, t, y):
        runner, out = Runner(self._reads), np.empty(size)
        runner.load(program)
        is_done = build(graph_calls.run_graph).call(
            address_of(runner.struct), t, y.view(float), out
        )
        return out if is_done else None

    def __call__(self, t, y):
        out = self.run(self.capture.program, self.capture.size, t, y)
        return out if out is None else out.view(y.dtype)

    def jacobian(self, t, y):
        rows, columns, program = self.capture.jacobian
        matrix = np.zeros((self.capture.size, y.view(float).size))
        matrix[rows, columns] = self.run(program, len(rows), t, y)
        return matrix


def points(n=4, count=12, is_complex=False):
    """Times in (0, 4), and states in (−2, 2)."""
    random = np.random.default_rng(0)
    for _ in range(count):
        y = random.uniform(-2, 2, (n, 2)) @ ([1, 1j] if is_complex else [1, 0])
        yield float(random.uniform(0, 4)), y


def assert_same_as_python(fun, args=(), n=4, is_complex=False, rtol=1e-11, count=12):
    """The result may have any shape."""
    compiled = None
    for t, y in points(n, count, is_complex):
        with np.errstate(all="ignore"):
            expected = np.asarray(fun(t, y.copy(), *args), y.dtype)
        compiled = compiled or Compiled(fun, y, args, expected.shape or (1,))
        actual = compiled(t, y)
        assert actual is not None, "it traps"
        assert_allclose(actual, expected.ravel(), rtol, 1e-13)
    return compiled


def plan_of(fun, y0=(1.0,), **options):
    return Solver(fun, 0.0, y0, 1.0, jit="auto", **options).plan
