"""What the command line asks of a part."""

from pathlib import Path
from typing import NamedTuple


class Request(NamedTuple):
    scratch: Path  # a folder that the runs share, for what need be made only once
    problems: tuple[str, ...] = ()  # the names of those to run; none means all
    quick: bool = False  # a trial, whose figures are not for publishing
