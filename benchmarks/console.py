"""The terminal: a progress bar, and nothing from the peers' own printing."""

import faulthandler
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def divert_native_output(log: Path) -> None:
    """Send what C and Fortran print to a file, and leave Python's streams where they were.

    It is never undone, because Fortran holds its messages in a buffer until the process ends.
    """
    with log.open("w") as sink:
        for name in "stdout", "stderr":
            stream = getattr(sys, name)
            stream.flush()
            original = os.dup(stream.fileno())
            os.dup2(sink.fileno(), stream.fileno())
            setattr(sys, name, os.fdopen(original, "w", buffering=1, encoding="utf-8"))
    faulthandler.enable(sys.stderr)


def progress(title: str, items: Sequence[T], label: Callable[[T], str] = str) -> Iterator[T]:
    """Yield the items, showing on a terminal which one is being worked on."""
    with tqdm(total=len(items), desc=title, leave=False, disable=None, file=sys.stderr) as bar:
        for item in items:
            bar.set_postfix_str(label(item))
            yield item
            bar.update()
