"""One capture in progress: its graph, the path that is being followed, and what has been spent.

Every path through the function is followed, each under its *guard*: the condition for taking it.
A write to a mutable object is blended with the old value by that guard, so paths share one heap.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from ..core.conditions import Condition, Conditions, Decision, opposite
from ..core.evaluation import evaluate
from ..core.limits import DECISION_COST, MOST_PATHS, MOST_STEPS, Refusal, too_many
from ..core.nodes import Column, Graph, Node, Real, both, either, needed_for, negate, varies
from .reads import Reads

F = TypeVar("F", bound=Callable[..., Any])

#: What stands in for each function of a library, and what reads an object of each of its classes.
#: The key is the function; or its `public_name`, so that its module need not be imported.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
READERS: dict[str, Callable[[Any], Any]] = {}


def public_name(definition: Any) -> str:
    """Such as "scipy.sparse.diags"."""
    parts = str(getattr(definition, "__module__", "")).split(".")[:2]
    return ".".join([*(p for p in parts if p[:1] != "_"), getattr(definition, "__name__", "")])


def stands_for(*functions: Any) -> Callable[[F], F]:
    def enter(stand_in: F) -> F:
        FUNCTIONS.update(dict.fromkeys(functions, stand_in))
        return stand_in

    return enter


class Undecided(BaseException):
    """An instruction must know whether this holds. It is run again on a path for each answer."""

    def __init__(self, condition: Condition) -> None:
        self.condition = condition


class NoAttribute(AttributeError):
    """One that Python would not find either."""


class BadValue(ValueError):
    """One that Python would raise too."""


class Recording:
    def __init__(self, is_first_argument_volatile: bool, pins_tests: bool) -> None:
        self.graph, self.conditions, self.reads = Graph(), Conditions(), Reads()
        self.is_first_argument_volatile = is_first_argument_volatile  # compiled code changes it
        self.volatile_slot: int | None = None  # its place among the reads
        self.pins_tests = pins_tests  # on parameters alone, and follows only the side that is taken
        self.has_tested_parameters = False
        self.pins_numbers = False  # as numba does, within a function that it compiles
        self.tried: set[Any] = set()  # the calls of such functions that have been checked
        self.argument_ids: set[int] = set()  # of the arrays that other compiled code may write to
        self.has_pinned_arguments = False
        self.known: dict[Any, Any] = {}  # the values of the parameters, and of the columns
        self.pins: dict[int, Callable[[], None]] = {}  # by slot; a volatile one has none
        self.guard: Condition = True
        self.alive: Condition = True  # that no path which ends in a trap is taken
        self.trapped: Real = False
        self.error: Exception | None = None  # the first that has ended a path
        self.error_place: tuple[str, int] | None = None
        self.is_in_try = False
        self.is_fetching = False  # from an iterator, where the path cannot be divided
        self.caller: Any = None  # the code, first argument and closure of the present call
        self.undo: list[Callable[[], None]] = []
        self.births: dict[int, tuple[Any, Condition]] = {}  # of lists and dicts made under a guard
        self.frozen: list[Any] = []  # the items of arrays that may no longer be written to
        self.has_doubtful_items = False
        self.disorders: dict[int, tuple[Any, Condition]] = {}  # where a dict has another order
        self.steps = self.paths = self.depth = 0

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps + DECISION_COST * len(self.conditions) > MOST_STEPS:
            raise too_many("steps", MOST_STEPS)

    def count_branch(self) -> None:
        self.paths += 1
        if self.paths > MOST_PATHS:
            raise too_many("branches", MOST_PATHS)

    @contextmanager
    def under(self, guard: Condition) -> Iterator[None]:
        outer, self.guard = self.guard, guard
        try:
            yield
        finally:
            self.guard = outer

    def decide(self, condition: Condition) -> bool:
        known = self.conditions.simplify(condition, self.guard)
        if type(known) is Decision:
            raise Undecided(known)
        return bool(known)

    def is_true(self, test: Real) -> bool:
        if type(test) is Node and not varies(test):
            if self.pins_tests and self.can_pin(test):
                return bool(self.pin(test))
            self.has_tested_parameters = True
        return self.decide(self.conditions.of(test))

    def since(self, born: Condition) -> Condition:
        """The condition for this path, given that an object made under that guard exists."""
        if self.guard is born:
            return True
        return self.conditions.simplify(self.guard, self.conditions.both(born, self.alive))

    def trap_if(self, test: Real) -> None:
        """On this path, have Python compute the whole call instead, as when it would raise."""
        if test is not False:
            reached = self.conditions.as_node(self.since(True))
            self.trapped = either(self.trapped, both(reached, test))

    def raise_if(self, test: Real, error: Exception) -> None:
        """An error that the function may catch is a branch, and any other is a trap."""
        if not self.is_in_try or self.is_fetching:
            self.trap_if(test)
        elif self.is_true(test):
            raise error

    def presume(self, test: Real) -> bool:
        """What a test on the parameters gives now, without pinning them; it traps otherwise."""
        holds = not varies(test) and bool(evaluate([test], self.known)[0])
        self.trap_if(negate(test) if holds else test)
        return holds

    def end_path(self) -> None:
        self.trap_if(True)
        self.alive = self.conditions.both(self.alive, opposite(self.guard))

    def _slots(self, values: list[Real]) -> set[int]:
        details = (node.detail for node in needed_for(values) if node.detail is not None)
        return {detail[0] if isinstance(detail, tuple) else detail for detail in details}

    def can_pin(self, *values: Real) -> bool:
        if any(map(varies, values)):
            return False
        return not self.is_first_argument_volatile or self._slots([*values]) <= self.pins.keys()

    def pin_all(self, values: list[Real]) -> list[float]:
        """The present values of functions of the parameters, to which the graph is then bound."""
        if not self.can_pin(*values):
            raise Refusal(
                "a value that changes during the run is needed as a fixed one",
                "Take sizes and ranges from fixed parameters, and go through the cases with `if`.",
            )
        for slot in self._slots(values):
            self.pins[slot]()
        return evaluate(values, self.known)

    def pin(self, value: Real) -> float:
        return self.pin_all([value])[0]

    def note_column(self, column: Column, values: Any) -> Column:
        self.known[column] = values
        return column


CURRENT: ContextVar[Recording] = ContextVar("recording")
now = CURRENT.get
