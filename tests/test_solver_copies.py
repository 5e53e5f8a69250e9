"""Copies of a solver that belongs to its own model, or has more to it than a plain one."""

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


class Counting(Solver):
    def __init__(self, is_own_model):
        self.rate, self.count = 2, 0
        super().__init__(self.slope if is_own_model else decay, 0, [1], 1, **TIGHT)

    def slope(self, t, y):
        return -self.rate * y

    def step(self):
        super().step()
        self.count += 1


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, through_pickle])
@pytest.mark.parametrize("is_own_model", [False, True])
def test_a_subclass_comes_back_with_its_methods_and_attributes(duplicate, is_own_model):
    solver = Counting(is_own_model)
    solver.step()
    twin = duplicate(solver)
    while twin.t < 1:
        twin.step()
    assert (type(twin), twin.count, solver.count) == (Counting, twin.stats.steps, 1)
    assert_allclose(twin.y, np.exp(-2), 1e-6)


@deeply
def test_attributes_of_the_user_come_back(duplicate):
    solver = Solver(decay, 0, [1])
    solver.label = "first"
    twin = duplicate(solver)
    assert (type(twin), twin.label) == (Solver, "first")


def test_a_shallow_copy_keeps_its_parameters_when_the_original_gets_others():
    solver = Solver(lambda t, y, p: -p[0] * y, 0, [1], args=([1.0],), sensitivity="p", **TIGHT)
    twin = copy.copy(solver)
    solver.reset(0, [1], args=([3.0],))
    twin.reset(0, [1])
    assert_allclose(twin.advance(1), np.exp(-1), 1e-6)


def test_what_does_not_pickle_does_not_prevent_a_checkpoint():
    class Local(Solver):
        pass

    local, locked = Local(decay, 0, [1]), Solver(decay, 0, [1])
    locked.lock = threading.Lock()
    for solver in local, locked:
        again, twin = pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)
        assert (type(again), type(twin)) == (Solver, type(solver))
        assert again.advance(1) == twin.advance(1) == solver.advance(1)
    assert twin.lock is locked.lock
