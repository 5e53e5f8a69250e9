"""What the command line asks of a part."""

from typing import NamedTuple


class Request(NamedTuple):
    problems: tuple[str, ...] = ()  # the names of those to run; none means all
    quick: bool = False  # a trial, whose figures are not for publishing
