"""Users' functions, in each of their forms, bound to the struct through which the engine calls."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from struct import calcsize
from typing import Any, ClassVar, cast
from weakref import WeakMethod

import numpy as np
from scipy import LowLevelCallable

from ..._native.calling.c_calls import LANES, UNSET, NativeCallback, c_addresses, invoke_c
from ..._native.calling.calls import Callback, call
from ..._native.calling.cpython import PythonCallback, invoke_python
from ..._native.loading.loader import build
from ..._native.memory import address_of, aligned_zeros, padded
from ..input.checks import REAL
from ..input.shapes import Shape
from ..output.results import FunctionForm
from .arguments import NO_ARGUMENTS, Arguments
from .signatures import Signature

C_SIGNATURE = "int (double, double *, double *, void *)"
# Where the two have one size, as on Windows, ctypes knows `int` only as `long`.
_SPELLINGS = {
    C_SIGNATURE.replace("int", name).replace(" ", "")
    for name in ("int", "int32_t", "long" if calcsize("l") == calcsize("i") else "int")
}


class Binding:
    """A function and its ``args``. It owns all that its struct points to, but for `Arguments`."""

    struct: Callback
    form: ClassVar[FunctionForm]
    is_native = True
    _function: Any

    @property
    def uses_workqueue(self) -> bool:
        """Whether it has a parallel loop, on a layer of numba's that takes one caller at once."""
        return False

    def set_args(self, args: Arguments) -> None:
        raise NotImplementedError

    def serve(self, function: Any) -> bool:
        """Take this function for the present one, if that can be. `set_args` must follow."""
        return function is self._function

    def assume_gil(self) -> None:
        """Note that the loop that calls this holds the GIL."""


class PythonBinding(Binding):
    struct: PythonCallback
    form = "python"
    is_native = False

    def __init__(self, function: Callable[..., Any], signature: Signature, args: Arguments) -> None:
        self._shape, self._takes_slope = signature.given_shape, signature.takes_slope
        self._expected = self._shape if signature.returns_state else None
        if signature.in_place:
            out = np.empty(self._shape, signature.dtype)
            function = partial(_fill_residual if self._takes_slope else _fill, function, out)
        function, convert = self._for_a_vector(function), signature.convert
        new_state = partial(np.empty, signature.arrays * signature.n, signature.dtype)
        self._arguments = [new_state(), new_state(), *args.values]
        self._borrowed = function, new_state, convert
        self.struct = struct = PythonCallback.from_buffer_copy(_PYTHON_TYPES)
        signature.describe(struct)
        struct.invoke = build(invoke_python).address
        addresses: Any = map(id, (*self._borrowed, self._arguments))
        struct.function, struct.new_state, struct.convert, struct.arguments = addresses
        struct.time_slot, struct.state_slot = (1, 0) if signature.state_first else (0, 1)
        struct.state_dtype, struct.state_width = id(signature.dtype), signature.dtype.itemsize // 8
        struct.result_width = signature.result_dtype.itemsize // 8
        struct.result_dtype = id(signature.result_dtype)

    def _for_a_vector(self, function: Any) -> Any:
        """The engine passes one, and reads one quickly."""
        shape, expected = self._shape, self._expected
        if len(shape) == 1:
            return partial(_call_with_slope, function, *shape) if self._takes_slope else function
        if self._takes_slope:
            function, shape = partial(_call_with_pair, function), (2, *shape)
        return partial(_call_in_shape, function, shape, expected)

    def set_args(self, args: Arguments) -> None:
        self._arguments[2:] = args.values

    def serve(self, function: Any) -> bool:
        """It must be of the plain form. The ``args`` are forgotten."""
        function = self._for_a_vector(function)
        self._borrowed = (function, *self._borrowed[1:])
        self.struct.function = cast(Any, id(function))
        del self._arguments[2:]
        return True

    def assume_gil(self) -> None:
        self.struct.holds_gil = True


_PYTHON_TYPES = PythonCallback(
    array_type=id(np.ndarray),
    float_type=id(float),
    numpy_float_type=id(np.float64),
    list_type=id(list),
    tuple_type=id(tuple),
)


def _fill(function: Any, dy: np.ndarray, t: float, y: np.ndarray, *args: Any) -> Any:
    dy.fill(UNSET)
    function(t, y, dy, *args)
    return dy


def _fill_residual(function: Any, out: np.ndarray, t: float, y: Any, yp: Any, *args: Any) -> Any:
    out.fill(UNSET)
    function(t, y, yp, out, *args)
    return out


def _call_with_slope(function: Any, n: int, t: float, pair: np.ndarray, *args: Any) -> Any:
    return function(t, pair[:n], pair[n:], *args)


def _call_with_pair(function: Any, t: float, pair: np.ndarray, *args: Any) -> Any:
    return function(t, pair[0, ...], pair[1, ...], *args)


def _call_in_shape(
    function: Any, given: Shape, expected: Shape | None, t: float, y: np.ndarray, *args: Any
) -> Any:
    """Any other result than the expected is left to `convert`."""
    result = function(t, y.reshape(given), *args)
    return result.ravel() if type(result) is np.ndarray and result.shape == expected else result


class NativeBinding(Binding):
    struct: NativeCallback

    def __init__(self, signature: Signature) -> None:
        self.struct = struct = NativeCallback()
        signature.describe(struct)
        struct.state_doubles = struct.inputs // signature.arrays
        struct.spare_rows = signature.spare_rows
        struct.rows = signature.shape[0] if signature.shape else 1
        if len(shape := signature.given_shape) > 1:
            self._lengths = np.array(shape, np.int64)
            struct.lengths = address_of(self._lengths)
        if signature.in_place:
            self._blank = aligned_zeros(LANES)
            self._blank[: struct.outputs % LANES or LANES] = UNSET
            struct.blank = address_of(self._blank)


class CBinding(NativeBinding):
    """A ``scipy.LowLevelCallable``."""

    form = "c"

    def __init__(self, function: LowLevelCallable, signature: Signature, args: Arguments) -> None:
        fits = function.signature.replace(" ", "") in _SPELLINGS
        if signature.takes_slope or not (signature.is_the_equation and fits):
            raise ValueError(
                f"A LowLevelCallable can only be `fun`, with the signature {C_SIGNATURE}; "
                f"this `{signature.name}` has {function.signature}."
            )
        super().__init__(replace(signature, in_place=True))
        self.set_args(args)
        self._function = function
        self.struct.invoke = build(invoke_c).address
        self.struct.function, self.struct.user_data = c_addresses(function)

    def set_args(self, args: Arguments) -> None:
        if args.values:
            raise ValueError("A LowLevelCallable takes no `args`; give it `user_data` instead.")


def call_counted(callback: Callback, t: float, y: np.ndarray) -> np.ndarray:
    """Call from Python, as the engine would. The result is real, and padded."""
    argument, out = np.zeros(padded(callback.inputs)), np.zeros(padded(callback.outputs))
    argument[: callback.inputs] = np.ascontiguousarray(y).view(REAL)
    build(call).call(address_of(callback), t, argument, out)
    return out


def call_aside(callback: Callback, t: float, y: np.ndarray) -> np.ndarray:
    """The same outside the integration, and so not counted."""
    out = call_counted(callback, t, y)
    callback.count -= 1
    return out


def value_or_nan(callback: Callback, t: float, y: np.ndarray) -> np.ndarray:
    """Of f, at a point of our own choosing, which may be outside its domain."""
    try:
        return call_aside(callback, t, y)[: y.size]
    except (ArithmeticError, AssertionError, ValueError, RuntimeWarning):
        return np.full_like(y, np.nan)


def weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method that does not keep its object alive, so that the object can own its binding."""
    reference: Any = WeakMethod(method)
    return lambda *arguments: reference()(*arguments)


def hook(method: Callable[[float, np.ndarray], bool], n: int) -> Binding:
    """Bind one of our own methods, which the engine calls with t and the n doubles of y."""
    call = weakly(method)
    return PythonBinding(
        lambda t, y: float(call(t, y)), Signature("hook", (n,), REAL, ()), NO_ARGUMENTS
    )
