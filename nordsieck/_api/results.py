"""What a solve returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from . import storage


@dataclass(eq=False)
class Stats(Mapping[str, Any]):
    """Counts of work, as attributes and as a mapping.

    Attributes
    ----------
    steps, rejected : int
        Accepted steps, and attempts that were not.
    calls : int
        Every call of ``fun``, those for differences included.
    jacobians, factorizations : int
        Evaluations of J, and factorisations of I − γJ.
    switches : int
        Changes between Adams and BDF.
    """

    steps: Any
    rejected: Any
    calls: Any
    jacobians: Any
    factorizations: Any
    switches: Any

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.reduce("stats", dict(self))


class Result(OptimizeResult):
    """SciPy's result of ``solve_ivp``, with ``stats`` added."""

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.reduce("result", dict(self))


storage.register("stats", lambda fields: Stats(**fields))
storage.register("result", Result)
