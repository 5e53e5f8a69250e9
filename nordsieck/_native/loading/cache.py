"""Machine code on disk: a folder for each set of sources, LLVM and processor."""

import hashlib
import os
import re
import shutil
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite

from .processor import host
from .stamp import PACKAGE, STAMP, sealed, unsealed

KEPT = 16  # folders in one place, of a megabyte or two; those that were used last
_FOLDER = re.compile(r"nordsieck-[0-9a-f]{16}")
_LOOSE_FILE = re.compile(r"nordsieck\..*-[0-9a-f]{16}\.bin")  # as 0.1.0 left them


def _users_cache() -> Path:
    """Where numba has its own."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "numba", "Cache")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "numba"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba")


@cache
def _folders() -> list[Path]:
    """Those that exist are marked as in use."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places = [Path(chosen).absolute()]
    else:
        places = [PACKAGE / "__pycache__"] if isinstance(PACKAGE, Path) else []
        with suppress(RuntimeError):  # there may be no home
            places.append(_users_cache())
    key = hashlib.sha256(repr((STAMP, llvmlite.__version__, host())).encode()).hexdigest()
    folders = [place / f"nordsieck-{key[:16]}" for place in places if STAMP]
    for folder in folders:
        with suppress(OSError):
            os.utime(folder)
    return folders


def _prune(place: Path) -> None:
    with suppress(OSError):
        entries = sorted(place.glob("nordsieck*"), key=os.path.getmtime, reverse=True)
        for folder in [entry for entry in entries if _FOLDER.fullmatch(entry.name)][KEPT:]:
            shutil.rmtree(folder, ignore_errors=True)
        for file in [entry for entry in entries if _LOOSE_FILE.fullmatch(entry.name)]:
            file.unlink()


def read(name: str) -> bytes | None:
    """Return what `write` stored, unless it is missing, stale or damaged."""
    return next(filter(None, (unsealed(name, place / f"{name}.bin") for place in _folders())), None)


def write(name: str, code: bytes) -> None:
    """Store ``code`` in the first folder that takes it, if any does."""
    for folder in _folders():
        # Renaming is atomic, so another process sees the whole file or none of it.
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            if not folder.is_dir():
                folder.mkdir(parents=True, exist_ok=True)
                _prune(folder.parent)
            draft.write_bytes(sealed(name, code))
            os.replace(draft, folder / f"{name}.bin")
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()
