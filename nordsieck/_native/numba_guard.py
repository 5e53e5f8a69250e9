"""Needing numba only when there is something for it to do, and saying so if it cannot."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

OLDEST, NEWEST = (0, 61), (0, 68)  # of the versions that have been tried
_PACKAGE = __name__.partition(".")[0]


def is_jitted(function: Any) -> bool:
    """Whether numba runs it as machine code. In object mode, it is as good as a Python function."""
    if type(function) is FunctionType or "numba" not in sys.modules:
        return False
    from numba import extending

    return extending.is_jitted(function) and not function.targetoptions.get("forceobj")


def _shows_a_moved_interface(error: Exception, version: str) -> bool:
    """Errors in a user's function are of other types, or are raised in other code."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    place = frame.f_globals.get("__name__", "").partition(".")[0]
    is_tried = OLDEST <= tuple(int(n) for n in version.split(".")[:2] if n.isdigit()) <= NEWEST
    return place == _PACKAGE or (place == "numba" and not is_tried)


@contextmanager
def numba_internals() -> Iterator[None]:
    """Around code that leans on numba's private parts, or imports any that does."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        version = getattr(sys.modules.get("numba"), "__version__", "")
        if not _shows_a_moved_interface(error, version):
            raise
        oldest, newest = (".".join(map(str, numbers)) for numbers in (OLDEST, NEWEST))
        found, cause = f"numba {version}".strip(), " ".join(str(error).split())
        raise ImportError(
            f"nordsieck works with numba {oldest} to {newest}, and cannot use this {found} "
            f"({cause:.120}). Install one of those, or a newer nordsieck."
        ) from None
