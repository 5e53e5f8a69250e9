"""What numba knows a solver as, within a user's compiled function.

Numba's cache of such a function lists its argument types as pickles, and fails on a list that it
cannot read. So this class must stay in this module, and holds nothing else of the package.
"""

import sys
import zlib
from types import ModuleType
from typing import Any

from numba import types

from . import datatypes


class HandleType(types.Type):
    """The stamp is of the code that is compiled in, so that another release's is never loaded."""

    def __init__(self, dtype: Any, args: Any, stamp: str) -> None:
        self.dtype, self.args = dtype, args
        super().__init__(f"Solver({dtype}, args={args}, stamp={stamp})")

    @property
    def args_code(self) -> int:
        """Never zero, and the same in every process, since a user's function may be cached."""
        return 1 + zlib.crc32(self.name.encode())


# The pickles from 0.1.0 name two more classes, after this one. Any will do in their place.
_retired = ModuleType(f"{__name__.partition('.')[0]}._engine.state")
vars(_retired)["State"] = vars(datatypes)["StructType"] = HandleType
sys.modules[_retired.__name__] = _retired
