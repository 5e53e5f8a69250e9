"""Keeping the settings that a user has made for numba away from where they would do harm."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import config
from numba.core.compiler_lock import global_compiler_lock

from ..numba_guard import numba_internals


@contextmanager
def numba_settings(**settings: Any) -> Iterator[None]:
    """They are the whole process's, so nothing else is compiled meanwhile."""
    with global_compiler_lock:
        with numba_internals():
            config.reload_config()  # or a change in the environment would undo them, in mid-course
            before = {name: getattr(config, name) for name in settings}
        vars(config).update(settings)
        try:
            yield
        finally:
            vars(config).update(before)
