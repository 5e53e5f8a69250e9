"""M·y' = f(t, y), as the engine and the linear solvers see it.

An implicit equation F(t, y, y') = 0 has that form near a point: f is −F at the point's y', and M
is ∂F/∂y'.

They call f directly, and reach each kind of derivative through a *source*: a struct that starts
with the routines below, and to which its provider adds whatever those need. A source is null until
it is needed, so that nothing is compiled for a derivative that a run does not use.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from .._native.calling.calls import Callback, call, probe
from .._native.datatypes import Doubles, Isolated, Packs, Ref, Struct
from .._native.fields import Block, filled
from .._native.kernels import cold_kernel, kernel
from .._native.vectors import ROUNDOFF, copy


class Review(IntEnum):
    """Why Python must choose the linear solver before the next step of BDF."""

    NONE = 0
    FIRST = 1  # in this run
    PATTERN_IS_SHORT = 2  # f has couplings that J has no place for
    GMRES_IS_COSTLY = 3


class JacobianSource(Isolated):
    """Gives J = ∂f/∂y at the point."""

    form: Callable[..., bool]  # (source, equations, matrix): false if J is not finite


class ProductSource(Isolated):
    """Gives products with J at the point."""

    linearise: Callable[..., None]  # (source, equations): before the products of one solve
    subtract: Callable[..., None]  # (source, equations, γ, v, ‖v‖, w, out): out = w − γJv


class TangentSource(Isolated):
    """Gives J·s + ∂f/∂p, for each block s = ∂y/∂p of a row that starts with y.

    Two of its routines are given the engine's state, since they set the blocks' tolerances.
    """

    begin: Callable[..., None]  # (source, state): at the start of a run
    linearise: Callable[..., None]  # (source, equations, t, row, f, has_f): at this t and y
    calibrate: Callable[..., None]  # (source, state, block, γ): once an attempt; γ = 0 for Adams
    evaluate: Callable[..., None]  # (source, equations, block, out): into that block of out
    parameter_count: int  # their blocks come first, then one for each initial value


class MassSource(Isolated):
    """Gives products with M."""

    multiply: Callable[..., None]  # (source, equations, v): into the product
    has_changed: bool  # since the last product
    product: Block


class Implicit(Callback):
    """The f of an implicit equation."""

    residual: Ref[Callback]  # F, of y and y' in one array
    pair: Doubles  # that array
    slope: Packs  # the y' that it is given
    slope_at_point: Block  # which is that, but for single calls
    other_slope: Block  # scratch, for those
    guess: Block = filled(0.0)  # of y' at the start


class Point(Struct):
    """Where J and its products are taken."""

    t: float
    y: Packs
    f: Packs
    h: float  # the step that J is for
    widening: float  # zero in a step; else the least increment of a difference, in tolerances


class Between(Struct):
    """A time between two doubles. f is interpolated there, or short steps would see a staircase."""

    share: float  # of the way to the next double; zero at a double
    next_t: float
    y: Block
    f: Block


class Precision(Struct):
    roundoff: float = ROUNDOFF  # of f, as far as is known
    next_test: int = 0  # a step count
    wait: int = 2  # steps from that test to the next
    ahead: Block
    behind: Block
    narrow: Block


class Equations(Struct):
    n: int
    packs: int  # in a vector of n
    fun: Ref[Callback]
    mass: Ref[MassSource]  # null for the identity
    implicit: Ref[Implicit]  # null if M is constant
    has_constraints: bool  # M is singular, or may be
    is_jacobian_constant: bool  # then it is loaded once, and has no source
    is_jacobian_given: bool  # by the user, so it may be wrong
    jacobian: Ref[JacobianSource]
    products: Ref[ProductSource]
    tangents: Ref[TangentSource]
    clipped: Packs  # not zero where a bound has cut off the latest f; null without bounds
    point: Point
    between: Between
    precision: Precision
    weights: Packs  # the error weights
    argument: Packs  # the copy of y that a callback gets, and may overwrite
    difference_calls: int = 0
    review: Review = Review.NONE
    is_pattern_short: bool = False  # for the last J
    has_differences: bool = False  # for a DAE: the matrix holds some that the next J may build on
    seen_entries: Block = filled(0.0)  # of those, for `learned_pattern`
    served: int  # the steps for which the last J did
    gmres_credit: float = math.inf  # iterations, before a direct solver would have been cheaper


@cold_kernel
def _call_between(equations: Equations, t: float, out: Packs) -> None:
    between = equations.between
    copy(equations.argument, between.y, equations.packs)
    call(equations.fun, t, equations.argument.scalars, out.scalars)
    call(equations.fun, between.next_t, between.y.scalars, between.f.scalars)
    for i in range(equations.packs):
        out[i] += between.share * (between.f[i] - out[i])


@kernel
def call_fun(equations: Equations, t: float, out: Packs) -> None:
    """f at the argument, which is spent afterwards."""
    if equations.between.share == 0.0:
        call(equations.fun, t, equations.argument.scalars, out.scalars)
    else:
        _call_between(equations, t, out)


@kernel
def probe_fun(equations: Equations, t: float, out: Packs) -> None:
    """The same for a question that the step does not hang on: NaN, where f would raise an error."""
    if equations.between.share == 0.0:
        probe(equations.fun, t, equations.argument.scalars, out.scalars)
    else:
        _call_between(equations, t, out)


@kernel
def call_for_difference(equations: Equations, t: float, out: Packs) -> None:
    """f at the argument, in a call that only a derivative needs."""
    calls = equations.fun.count
    call_fun(equations, t, out)
    equations.difference_calls += equations.fun.count - calls


@kernel
def set_slope(equations: Equations, motion: Packs, h: float) -> None:
    """For an implicit equation: hold y' at this motion over h."""
    implicit = equations.implicit
    implicit.slope = implicit.slope_at_point
    for i in range(equations.packs):
        implicit.slope_at_point[i] = motion[i] * (1.0 / h)


@kernel
def probe_with_slope(equations: Equations, t: float, slope: Packs, out: Packs) -> None:
    """f at the argument and at another y' than the point's, in a call that no step counts."""
    calls, implicit = equations.fun.count, equations.implicit
    if implicit:
        implicit.slope = slope
    probe_fun(equations, t, out)
    if implicit:
        implicit.slope = implicit.slope_at_point
    equations.difference_calls += equations.fun.count - calls


@kernel
def times_mass(equations: Equations, vector: Packs) -> Packs:
    """The product lasts until the next."""
    equations.mass.multiply(equations.mass, equations, vector)
    return equations.mass.product


@kernel
def call_at_point(equations: Equations, callback: Callback, out: Doubles) -> None:
    copy(equations.point.y, equations.argument, equations.packs)
    call(callback, equations.point.t, equations.argument.scalars, out)


@kernel
def ask_python(equations: Equations, hook: Callback) -> bool:
    """Have Python do something at the point, and tell whether it could."""
    call_at_point(equations, hook, equations.argument.scalars)
    return equations.argument.scalars[0] != 0.0
