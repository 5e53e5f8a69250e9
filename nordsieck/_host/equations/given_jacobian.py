"""The providers for a user's ``jac``. Whatever is not J itself still comes from differences."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._equations.given_jacobian import GivenJacobian, form_in_python
from ..._native.calling.calls import WrongShape
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..._native.numba_guard import is_jitted
from ..callbacks.binding import Binding, hook
from ..callbacks.captures import Reason
from ..callbacks.selection import bind_uncaptured
from ..output.results import JacobianForm
from .derivatives import Adopt
from .description import Description
from .differences import Differences
from .layouts import ArrayForm, Layout
from .matrices import is_finite, read_matrix, real_view, unpack

OUTSIDE_BAND = "`jac` has entries outside the band of `lband` and `uband`."


class _Given(Differences):
    name: JacobianForm = "given"
    calls_fun: ClassVar[bool] = False

    def __init__(self, equations: Description) -> None:
        super().__init__(equations)
        equations.struct.is_jacobian_given = True

    def jacobian_cost(self, groups: int, storing: float) -> float:
        return storing

    @property
    def packed_shapes(self) -> list[tuple[int, int]]:
        """The second has the spare rows that LAPACK's factors need."""
        lower, upper = self.equations.bands or (0, 0)
        return [(lower + upper + 1 + spare, self.equations.signature.n) for spare in (0, lower)]

    def _as_matrix(self, given: Any, name: str = "jac") -> Any:
        """What the user gave as J, as a real square matrix, dense or sparse."""
        signature, bands = self.equations.signature, self.equations.bands
        n, given = signature.n, read_matrix(name, given)
        if not sparse.issparse(given):
            given = np.atleast_2d(given)
            if bands:
                lower, upper = bands
                if given.shape in self.packed_shapes:
                    given = unpack(given, lower, upper)
                elif given.shape != (n, n):
                    shape = lower + upper + 1, n
                    raise WrongShape(
                        f"A banded `{name}` must have shape {shape}, not {given.shape}."
                    )
        if given.shape != (n, n):
            raise WrongShape(f"`{name}` must have shape {(n, n)}, not {given.shape}.")
        if self.equations.is_complex:
            return real_view(given)
        if given.dtype.kind == "c":
            raise signature.sibling(name, ()).refuse_complex()
        return given


class JacobianMatrix(_Given):
    """A constant J."""

    def __init__(self, equations: Description, jac: Any) -> None:
        super().__init__(equations)
        self.example, equations.struct.is_jacobian_constant = self._as_matrix(jac), True
        if not is_finite(self.example):
            raise ValueError("`jac` must be finite.")

    def supply_jacobian(self, layout: Layout | None, adopt: Adopt) -> None:
        assert layout is not None
        if not layout.load(self.example):
            raise ValueError(OUTSIDE_BAND)


class JacobianFunction(_Given):
    """The engine calls it directly if it gives just what the layout stores; else Python does."""

    shows_structure: ClassVar[bool] = True

    def __init__(self, equations: Description, jac: Any, reason: Reason | None = None) -> None:
        super().__init__(equations)
        self._jac, self._source, self._reason = jac, GivenJacobian(), reason
        self._hook: Binding | None = None

    @property
    def needs_python(self) -> bool:
        return self._hook is not None or super().needs_python

    def supply_jacobian(self, layout: Layout | None, adopt: Adopt) -> None:
        if self._hook:  # which serves any layout, and may be running
            return
        equations, array = self.equations, layout.array_form if layout else None
        if array and self._gives(array):
            signature = equations.signature.sibling("jac", array.shape)
            signature.spare_rows = array.bands[0] if array.bands else 0
            self.bindings = [bind_uncaptured(self._jac, signature, equations.args, self._reason)]
            self._call(self.bindings[0], array.form)
        else:
            self._call_in_python(adopt)

    def _call_in_python(self, adopt: Adopt) -> None:
        self._hook, self._adopt = hook(self._form_in_python, self.equations.n), adopt
        self._call(self._hook, form_in_python)

    def _call(self, binding: Binding, form: Callable[..., bool]) -> None:
        self._source.jac, self._source.form = address_of(binding.struct), build(form).address
        self.equations.struct.jacobian = address_of(self._source)

    def _gives(self, array: ArrayForm) -> bool:
        """Beside bands, a Python function may give a packed matrix or a square one."""
        equations = self.equations
        is_sure = not array.bands or equations.signature.jit.uses_numba or is_jitted(self._jac)
        return is_sure and array.bands == equations.bands and not equations.is_complex

    def _form_in_python(self, t: float, y: np.ndarray) -> bool:
        signature = self.equations.signature
        y = y.view(signature.dtype).reshape(signature.state_shape)
        leading = (y, t) if signature.state_first else (t, y)
        matrix = self._as_matrix(self._jac(*leading, *self.equations.args.values))
        if not is_finite(matrix):
            return False
        self._adopt(matrix)
        return True


class ImplicitJacobian(JacobianFunction):
    """``jac`` gives ∂F/∂y and ∂F/∂y'. Beside a ``mass`` it gives ∂f/∂y, which stands in for J."""

    def __init__(self, equations: Description, jac: Any, mass: Any) -> None:
        super().__init__(equations, jac if callable(jac) else lambda *unused: jac)
        self._mass = mass

    def _gives(self, array: ArrayForm) -> bool:
        return False

    def _pencil(self, t: float, y: np.ndarray, yp: np.ndarray) -> tuple[Any, Any]:
        args = self.equations.args.values
        if self._mass:
            mass = self._as_matrix(self._mass(t, y.copy(), *args), "mass")
            return self._as_matrix(self._jac(t, y, *args)), mass
        pair = self._jac(t, y, yp, *args)
        is_pair = (isinstance(pair, tuple | list) or np.ndim(pair) == 3) and len(pair) == 2
        if not is_pair or (y.size > 1 and np.ndim(pair[0]) < 2):
            raise WrongShape("`jac` must give two matrices: the derivatives in y and in yp.")
        return -self._as_matrix(pair[0]), self._as_matrix(pair[1])

    def _form_in_python(self, t: float, y: np.ndarray) -> bool:
        signature, implicit = self.equations.signature, self.equations.implicit
        assert implicit
        y, yp = (
            x.view(signature.dtype).reshape(signature.state_shape) for x in (y, implicit.slope)
        )
        pencil = self._pencil(t, y, yp.copy())
        if not all(map(is_finite, pencil)):
            return False
        self._adopt(*pencil)
        return True
