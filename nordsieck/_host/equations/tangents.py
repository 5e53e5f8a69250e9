"""The source of J·s + ∂f/∂p: the graph of f where there is one, and else differences."""

import numpy as np

from ..._engine.sensitivity import increments, tolerances
from ..._equations import difference_tangents, graph_tangents
from ..._equations.graph_tangents import GraphTangents, Partials
from ..._graph.core.linearisation import Linearisation, Variables
from ..._native.calling.graph_calls import Reads
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..callbacks.captured_binding import CapturedBinding, Runner
from .description import Description
from .matrices import starts_of

# For differences: the least rtol that each scheme serves, its order, and its increment.
SCHEMES = (1e-6, 1, 1e-7), (1e-8, 2, 3e-5), (0.0, 4, 1e-3)


class GraphPartials:
    """Owns what a `Partials` points to."""

    def __init__(self, struct: Partials, reads: Reads, matrix: Linearisation, columns: int) -> None:
        self._runner = Runner(reads)
        self._runner.load(matrix.program)
        starts = starts_of(np.bincount(matrix.columns, minlength=columns))
        self._arrays = starts, matrix.rows, np.empty(len(matrix.rows))
        struct.starts, struct.rows, struct.entries = map(address_of, self._arrays)
        struct.graph, struct.count = address_of(self._runner.struct), len(matrix.rows)


class Tangents:
    def __init__(self, equations: Description, parameters: np.ndarray, rtol: float) -> None:
        """``parameters`` is the array that fun is given, and may be perturbed."""
        self._binding, self._variables = equations.binding, Variables(equations.n, parameters.size)
        self.struct = source = GraphTangents(begin=build(tolerances.begin).address, slack=1.0)
        source.linearise_by_differences = build(difference_tangents.linearise).address
        source.calibrate_differences = build(increments.calibrate).address
        source.evaluate_by_differences = build(difference_tangents.evaluate).address
        source.parameters, source.parameter_count = address_of(parameters), parameters.size
        _, source.usual_order, source.usual_increment = next(x for x in SCHEMES if rtol >= x[0])
        equations.workspace.provide(source)
        self._increments = equations.workspace.per_block(source.increments)[1:]
        equations.struct.tangents = address_of(source)
        self.follow_captures()

    def noise_factors(self) -> np.ndarray:
        """For each block, the rounding error in its right-hand side over that in f."""
        source = self.struct
        return (source.usual_increment if source.is_exact else source.order) / self._increments

    def mix(self, mixtures: np.ndarray) -> None:
        """Have each block follow a row of changes in all the parameters. Only a graph can."""
        self._amounts, source = np.zeros(len(mixtures)), self.struct
        source.parameters, source.parameter_count = address_of(self._amounts), len(mixtures)
        source.mixtures, source.mixed = address_of(mixtures), mixtures.shape[1]

    def follow_captures(self) -> None:
        source, binding = self.struct, self._binding
        source.linearise, source.evaluate = (
            source.linearise_by_differences,
            source.evaluate_by_differences,
        )
        source.calibrate = source.calibrate_differences
        if not (isinstance(binding, CapturedBinding) and binding.capture):
            return
        if matrix := binding.capture.linearisation(self._variables):
            columns = self._variables.columns
            self._partials = GraphPartials(source.partials, binding.reads, matrix, columns)
            source.linearise = build(graph_tangents.linearise).address
            source.calibrate = build(tolerances.calibrate_exact).address
            source.evaluate = build(graph_tangents.evaluate).address
