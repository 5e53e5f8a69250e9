"""Copies of a solver that belongs to its own model, or is of a subclass."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nordsieck import Solver

TIGHT = {"rtol": 1e-8, "atol": 1e-12}


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


deeply = pytest.mark.parametrize("duplicate", [copy.deepcopy, through_pickle])


@dataclass
class Patient:
    """Until a copy has its attributes, it shows the defaults of the class."""

    rate: float = 1.0
    dose_time: float = 9.0
    jit: bool = False

    def __post_init__(self):
        self.solver = Solver(self.slope, 0, [1], jumps=self.doses, jit=self.jit, **TIGHT)
        self.solver.advance(0.5)

    def slope(self, t, y):
        return -self.rate * y

    def doses(self):
        return [(self.dose_time, [1])]


@deeply
@pytest.mark.parametrize("jit", [False, True])
def test_a_model_that_holds_its_solver_goes_on_as_the_original(duplicate, jit):
    patient = Patient(3.0, 1.0, jit)
    twins = [duplicate(patient).solver, duplicate(patient.solver)]
    twins += duplicate(duplicate(patient)).solver, copy.copy(duplicate(patient).solver)
    expected = patient.solver.advance(2)
    assert_allclose(expected, np.exp(-6) + np.exp(-3), 1e-6)
    for twin in twins:
        assert_array_equal(twin.advance(2), expected)
        assert (type(twin), twin.stats) == (Solver, patient.solver.stats)


def test_threads_may_be_the_first_to_read_such_a_copy_at_once():
    patient = Patient(3.0)
    with ThreadPoolExecutor(4) as pool:
        ends = pool.map(lambda solver: solver.y.item(), [through_pickle(patient).solver] * 8)
    assert set(ends) == {patient.solver.y.item()}


def decay(t, y):
    return -2 * y


def test_a_shallow_copy_keeps_its_parameters_when_the_original_gets_others():
    solver = Solver(lambda t, y, p: -p[0] * y, 0, [1], args=([1.0],), sensitivity="p", **TIGHT)
    twin = copy.copy(solver)
    solver.reset(0, [1], args=([3.0],))
    twin.reset(0, [1])
    assert_allclose(twin.advance(1), np.exp(-1), 1e-6)


@deeply
def test_a_checkpoint_needs_neither_a_subclass_nor_its_attributes(duplicate):
    class Local(Solver):
        pass

    solver = Local(decay, 0, [1])
    solver.lock = threading.Lock()
    twin = duplicate(solver)
    assert type(twin) is Solver and twin.advance(1) == solver.advance(1)
