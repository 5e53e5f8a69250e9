"""What is known of the equations before any derivative is taken: f, M, and where J has entries."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.core.state import State
from ..._native.calling.calls import Callback
from ..._native.memory import address_of
from ..callbacks.arguments import Arguments
from ..callbacks.selection import bind
from ..callbacks.signatures import Signature
from ..input import checks
from ..input.problem import Problem
from ..memory.workspace import Workspace
from .implicit import ImplicitEquation
from .mass import Mass
from .matrices import read_matrix

# In multiply-adds per component. The cost of fun is not known, so it is taken to be typical.
CALL_COST = 15.0


class Description:
    """It fills the engine's `Equations`, all but the sources of derivatives."""

    def __init__(
        self,
        state: State,
        workspace: Workspace,
        problem: Problem,
        signature: Signature,
        args: Arguments,
        mass: Mass | None,
    ) -> None:
        self.workspace, self.signature, self.args, self.mass = workspace, signature, args, mass
        self.n, self.is_complex = state.n, problem.dtype == checks.COMPLEX  # n counts doubles
        self.call_cost = CALL_COST * self.n
        self.struct = struct = state.equations
        struct.n, struct.packs, struct.point.y = state.n, state.block_packs, state.history.z
        struct.weights, struct.argument = state.history.weights, state.trial.argument
        self.binding = bind(problem.fun, signature, args)
        self.implicit = None
        if signature.takes_slope:
            self.implicit = ImplicitEquation(struct, workspace, self.binding.struct)
        elif mass:
            mass.attach(struct, workspace)
        self.call_through(self.implicit.struct if self.implicit else self.binding.struct)
        options = problem.options
        self.bands = self._read_bands(options.lband, options.uband)  # as the user counts them
        self.sparsity = self._read_sparsity(options.jac_sparsity)

    def call_through(self, fun: Callback) -> None:
        """Make this the f that the engine and every derivative see."""
        self.fun, self.struct.fun = fun, address_of(fun)

    def _read_bands(self, lower: int | None, upper: int | None) -> tuple[int, int] | None:
        if lower is None and upper is None:
            return None
        bands, n = (lower or 0, upper or 0), self.signature.n
        if max(bands) >= max(n, 1):
            raise ValueError(f"`lband` and `uband` must be less than the {n} components.")
        return bands

    def _read_sparsity(self, given: Any) -> Any:
        if given is None:
            return None
        n = self.signature.n
        pattern = read_matrix("jac_sparsity", given)
        if pattern.shape != (n, n):
            raise ValueError(f"`jac_sparsity` must have shape {(n, n)}, not {pattern.shape}.")
        pattern = sparse.csc_array(pattern != 0)
        return sparse.kron(pattern, np.ones((2, 2)), "csc") if self.is_complex else pattern

    @property
    def real_bands(self) -> list[int]:
        """Those of the real system, which for a complex one has twice the size."""
        return [2 * band + 1 if self.is_complex else band for band in self.bands or ()]
