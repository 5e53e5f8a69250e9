"""Locks that a fork cannot strand."""

import os
from threading import RLock
from typing import Any


def lock_for_process() -> Any:
    """A fork waits for it, since the child would lack the thread that holds it."""
    lock = RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
