"""What tells compiled code that belongs to these sources from any other.

Numba's own cache notices a change only in the file of the cached function, and would go on
running the old code of its callees. The stamp covers every compiled source.
"""

import ctypes
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

PACKAGE = files(__name__.partition(".")[0])
COMPILED = "_engine", "_linear", "_equations", "_native"
# What a module takes for granted, of the machine and of CPython's objects.
_PLATFORM = (
    ctypes.sizeof(ctypes.c_void_p),
    sys.byteorder,
    object.__basicsize__,
    bool(sysconfig.get_config_var("Py_GIL_DISABLED")),
)
_SEAL_BYTES = hashlib.sha256().digest_size


def _sources(place: Traversable) -> Iterator[bytes]:
    if place.name.endswith(".py"):
        if place.is_file():
            yield place.read_bytes()
    elif place.name.isidentifier() and place.name != "__pycache__" and place.is_dir():
        for entry in sorted(place.iterdir(), key=lambda entry: entry.name):
            yield from _sources(entry)


def stamp_of(*places: str) -> bytes | None:
    """None for an install without source files."""
    sources = [source for place in places for source in _sources(PACKAGE.joinpath(place))]
    everything = b"\0".join([repr(_PLATFORM).encode(), *sources])
    return hashlib.sha256(everything).digest() if sources else None


# Taken at import, so that it describes the code in memory even if the files are edited later.
STAMP = stamp_of(*COMPILED)


def sealed(name: str, code: bytes) -> bytes:
    return hashlib.sha256((STAMP or b"") + name.encode() + code).digest() + code


def unsealed(name: str, file: Traversable) -> bytes | None:
    """What was `sealed` under this name, unless it is missing, stale or damaged."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    code = content[_SEAL_BYTES:]
    return code if STAMP and content == sealed(name, code) else None
