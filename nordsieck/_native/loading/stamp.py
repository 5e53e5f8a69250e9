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
SHIPPED = PACKAGE / "_native" / "loading" / "shipped"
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


def digest_of(*places: str) -> bytes:
    """Empty for an install without source files."""
    sources = [source for place in places for source in _sources(PACKAGE.joinpath(place))]
    return hashlib.sha256(b"\0".join(sources)).digest() if sources else b""


def _shipped_digest() -> bytes:
    """Where the sources have been taken out of an install, nobody is editing them."""
    return (SHIPPED / "sources").read_bytes() if (SHIPPED / "sources").is_file() else b""


# Taken at import, so that it describes the code in memory even if the files are edited later.
SOURCES = digest_of(*COMPILED)
_DIGEST = SOURCES or _shipped_digest()
STAMP = hashlib.sha256(repr(_PLATFORM).encode() + _DIGEST).digest() if _DIGEST else None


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
