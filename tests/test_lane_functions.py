"""The vector forms of the elementary functions, against NumPy's, as machine code."""

import ctypes
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nordsieck._graph.core import functions as f
from nordsieck._graph.core import nodes
from nordsieck._graph.core.program import Program
from nordsieck._graph.lanes.elementary import LARGEST_ANGLE, VECTOR_FORMS, is_beyond_range
from nordsieck._native.graphs.lane_code import lane_count
from nordsieck._native.memory import address_of, aligned_zeros

RNG = np.random.default_rng(0)
SPECIAL = [0.0, -0.0, 1.0, -1.0, math.inf, -math.inf, math.nan, 5e-324, 1.7e308, -1.7e308]
ANGLES = f.sin, f.cos, f.tan


def in_lanes(op, *arguments):
    """The values, and where they are said to be beyond the range."""
    graph, width = nodes.Graph(), lane_count()
    leaves = [graph.leaf(nodes.state, k) for k in range(len(arguments))]
    beyond = nodes.select(is_beyond_range(op, leaves[0]), 1.0, 0.0)
    program = Program([VECTOR_FORMS[op](*leaves), beyond], leaves[0] < 0.0)
    run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(
        program.lane_code.address
    )
    count = -(-len(arguments[0]) // width)
    slots = aligned_zeros(count * 2 * width).reshape(count, 2, width)
    for k, argument in enumerate(arguments):
        slots[:, k] = np.resize(argument, (count, width))
    for block in slots:
        run(address_of(block), None)
    return slots.transpose(1, 0, 2).reshape(2, -1)[:, : len(arguments[0])]


def ulps(op, *arguments):
    actual, beyond = in_lanes(op, *arguments)
    with np.errstate(all="ignore"):
        expected = op.evaluate(*arguments)
        is_plain = np.isfinite(expected) & (beyond == 0)
        assert_array_equal(actual[~is_plain & (beyond == 0)], expected[~is_plain & (beyond == 0)])
        return np.where(is_plain, abs(actual - expected) / np.spacing(abs(expected)), 0.0)


def everywhere(count=4000):
    sizes = np.r_[10 ** RNG.uniform(-320, 308, count), 10 ** RNG.uniform(-3, 3, count)]
    edges = RNG.uniform(700, 750, count), RNG.uniform(1020, 1080, count), RNG.normal(1, 1e-3, count)
    return np.r_[SPECIAL, np.r_[sizes, *edges] * RNG.choice([-1, 1], 5 * count)]


@pytest.mark.parametrize(
    "op", [x for x in VECTOR_FORMS if x is not f.general_power], ids=lambda x: x.name
)
def test_a_function_errs_by_four_units_in_the_last_place_at_most(op):
    assert ulps(op, everywhere()).max() <= 4


@pytest.mark.parametrize("op", ANGLES, ids=lambda x: x.name)
def test_angles_keep_their_digits_at_multiples_of_a_right_angle_or_are_left_to_the_engine(op):
    multiples = RNG.integers(1, int(LARGEST_ANGLE / (math.pi / 2)), 4000) * (math.pi / 2)
    assert ulps(op, np.r_[np.arange(100) * math.pi / 2, multiples]).max() <= 4
    assert_array_equal(in_lanes(op, np.array([0.99, 1.01, -1.01]) * LARGEST_ANGLE)[1], [0, 1, 1])


def test_a_power_errs_by_its_exponent_more():
    x = everywhere()
    p = RNG.choice([-1, 1], len(x)) * 10 ** RNG.uniform(-3, 2.5, len(x))
    p[::3] = np.rint(p[::3])
    assert (ulps(f.general_power, x, p) <= 4 + abs(p)).all()


def test_special_powers_are_as_in_c():
    x, p = np.reshape(np.meshgrid([*SPECIAL, 0.5, -2.0], [*SPECIAL, 0.5, 2.0, 3.0, -3.0]), (2, -1))
    assert ulps(f.general_power, x, p).max() <= 7
