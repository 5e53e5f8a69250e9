"""The ``args`` that all the callbacks of a problem share."""

from typing import Any


class Arguments:
    def __init__(self, values: tuple[Any, ...]) -> None:
        self._values = values
        self.boxed: Any = None  # in numba's representation, once a callback needs that
        self.is_exposed = False  # to a user's compiled code, which may replace them

    @property
    def values(self) -> tuple[Any, ...]:
        return self.boxed.contents() if self.is_exposed else self._values


NO_ARGUMENTS = Arguments(())
