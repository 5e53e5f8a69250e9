"""Python's statements and objects mean in a captured function what they mean in Python."""

import copy
import dataclasses
import enum
import functools
import math
from collections import OrderedDict, defaultdict, namedtuple
from types import SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import pytest
from graphs import Compiled, assert_same_as_python, points
from scipy import interpolate
from scipy.linalg import solve

CASES = []
case = CASES.append
RATES = {"a": 0.5, "b": 2, "nested": {"c": [1.0, 3.0]}}
DOSES = [(0.5, 1.0, 3.0), (2, 2.5, 7), (2.2, 3.0, 1.5)]


@case
def branches_and_early_returns(t, y):
    if (t < 1 and y[0] > 0) or not y[1] < 1:
        k = 1
    elif 2 < t <= 3:
        return y[2], -1
    else:
        k = y[3] if y[3] > 0 else t
    return k, y[0] > 0 and y[1]


@case
def loops_that_break_and_continue(t, y):
    total = count = 0
    for k, x in enumerate(y):
        if x < -1:
            continue
        for j in range(k):
            if y[j] > x:
                break
            count += 1
        else:
            total += x
        if total > 1.5:
            break
    return total, count, k, y[k]


@case
def a_while_loop_that_is_bounded(t, y):
    k, x = 0, abs(y[0])
    while k < 5:
        k += 1
        if x > 4:
            break
        x *= 2
    return x, k


@case
def a_while_loop_that_parameters_end(t, y):
    x, total = 0.0, 0.0
    while x < 3 * RATES["a"]:
        x, total = x + RATES["a"], total + x * y[0]
    return total


@case
def values_that_are_not_numbers(t, y):
    mode = "on" if y[0] > 0 else "off"
    limit = None if t < 2 else 1.0
    function = np.sin if y[1] > 0 else lambda x: -x
    return {"on": 1, "off": 2}[mode], mode == "on", limit is None, function(t), limit or 5


@case
def a_variable_that_every_case_assigns(t, y):
    if t < 2:
        k = 1
    if t >= 2:
        k = y[0]
    return k


@case
def writes_under_conditions(t, y):
    dy, flows, table = np.zeros(4), [0] * 4, {"x": 1}
    view = dy[1:3]
    for k in range(4):
        if y[k] > 0:
            dy[k] += y[k]
            flows[k - 1] -= t
            table["x"] *= 2
        else:
            view *= 2
            table[k] = y[k]
    return *dy, *flows, table["x"], table.get(1, 9), len(table)


@case
def lists_that_grow_under_conditions(t, y):
    signed, active = [], [dose for dose in DOSES if dose[0] <= t < dose[1]]
    for x in y:
        if x > 0:
            signed.append(x)
        else:
            signed.append(-2 * x)
    total = 0
    for *_, amount in active:
        total = 2 * total + amount
    return *signed, total, len(active), active[-1][2] if active else 0, sum(a for *_, a in active)


@case
def aliases_across_a_branch(t, y):
    first, second = np.ones(4), np.zeros(4)
    chosen = first if t > 2 else second
    chosen += y
    chosen[0] = t
    if y[0] > 0:
        second = second * 3
    second[1] = 7
    return first, second, chosen + 1


@case
def masks(t, y):
    a, b, c = y.copy(), np.zeros(4), np.outer(y, y)
    a[a < 0] = 0
    is_large = abs(y) > 1
    b[is_large] = np.sqrt(abs(y[is_large])) * t
    b[~is_large] -= 1
    c[y > 0] = 5
    c[np.where(c < 0)] *= 2
    c[np.argmax(y), 0] += 1
    return a, b, *c


@case
def the_state_is_its_own(t, y):
    y[0] = max(y[0], 0)
    y *= 2
    np.maximum(y, -1, out=y)
    np.add.at(y, [1, 1], t)
    return y


@case
def an_array_of_integers_truncates(t, y):
    dy = np.array([0, 0])
    dy[0] = 3 * y[0]
    return dy


@case
def iterators_see_writes(t, y):
    items = list(y)
    for k, x in enumerate(items):
        if k < 3:
            items[k + 1] += x
    pairs = iter(items)
    return *items, next(pairs) * next(pairs), sum(pairs), sum(pairs)


@case
def closures_and_generators(t, y):
    total = 0.0

    def add(x, *more, scale=2, **named):
        nonlocal total
        if x > 0:
            total += scale * x + sum(more) + named.get("shift", 0)

    def positives():
        for x in y:
            if x < -1.5:
                return
            if x > 0:
                yield x

    def power(x, n):
        return x * power(x, n - 1) if n else 1

    add(y[0])
    add(*y[1:], **{"scale": t}, shift=1)
    return total, sum(positives()), power(t, 3), (z := t + 1) * z


@case
def containers_and_text(t, y):
    first, *middle, last = y
    named = dict(zip("abcd", y, strict=True)) | {f"k{j}": j * t for j in range(2)}
    rates = copy.deepcopy(RATES)
    rates.update(a=t)
    del named["b"]
    stack = [*middle, last]
    stack.insert(0, stack.pop())
    return first, *stack, *named.values(), rates["a"], RATES["nested"]["c"][1], "k1" in named


@case
def exceptions_that_parameters_raise(t, y):
    try:
        k = RATES["missing"]
    except (IndexError, KeyError):
        k = t
    finally:
        j = getattr(PLAIN, "missing", 3)
    with np.errstate(divide="ignore"):
        return k, j, np.where(y > 0, 1 / (y * (y > 0)), 0).sum()


@case
def local_imports_and_types(t, y):
    import math

    from numpy import linalg

    assert len(y) == 4, f"{y} is of the wrong size"
    match len(y):
        case 4:
            k = (
                isinstance(t, float)
                + isinstance(y, np.ndarray)
                + callable(RATES)
                + (type(RATES) is dict)
            )
    return math.sin(t), linalg.norm(y), k


class Species(enum.IntEnum):
    PREY = 0
    HUNTER = 1


class Law(enum.Enum):
    LINEAR = 1.5
    SQUARE = 2.5


class Point(NamedTuple):
    x: float
    y: float = 2.0

    def size(self):
        return math.hypot(*self)


@dataclasses.dataclass(frozen=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, factor):
        return Vector(factor * self.x, factor * self.y)


class Bunch(dict):
    __getattr__ = dict.__getitem__


class Base:
    scale = 3.0

    def __init__(self, rate):
        self._rate, self.law = rate, Law.SQUARE

    @property
    def rate(self):
        return 2 * self._rate

    @staticmethod
    def square(x):
        return x * x

    @classmethod
    def scaled(cls, x):
        return cls.scale * x

    def flow(self, x):
        return self.rate * (self.square(x) if self.law is Law.SQUARE else x)


class Derived(Base):
    def flow(self, x):
        return super().flow(x) + self.scaled(x) + self.law.value

    def __getitem__(self, name):
        return getattr(self, name)

    def __getattr__(self, name):
        return len(name)


PLAIN, MODEL, POINT = SimpleNamespace(k=0.3, table=np.arange(3.0)), Derived(0.7), Point(1.0)
MAPPINGS = Bunch(k=2.0), OrderedDict(k=3.0), defaultdict(float, k=4.0)
Pair = namedtuple("Pair", "left right")
compiled_helper, cached_helper = numba.njit(lambda x: 2 * x), functools.cache(lambda n: n * 1.5)


@case
def objects_from_outside(t, y):
    return (
        MODEL.flow(y[Species.HUNTER]), MODEL["rate"], MODEL.other, Base.scale, POINT.size(),
        POINT[1],
        PLAIN.table[1], vars(PLAIN)["k"], MAPPINGS[0].k, sum(m["k"] for m in MAPPINGS),
        compiled_helper(t), cached_helper(2), MODEL.law == Law.LINEAR, *Species,
    )  # fmt: skip


@case
def objects_of_its_own(t, y):
    vector, pair, model = Vector(*y[:2]) + t * Vector(1, 2), Pair(t, right=y[0]), Derived(y[1])
    if t > 2:
        model.law = Law.LINEAR
    return (
        *dataclasses.astuple(vector), *pair, pair.right, Point(t).size(), model.flow(t),
        SimpleNamespace(x=t).x, functools.partial(max, 1)(t),
    )  # fmt: skip


@case
def any_and_all_stop_at_their_answer(t, y):
    seen, limits = [], [1.0, 0.0, -1.0, -2.0]

    def exceeds(k):
        seen.append(k)
        return y[0] > limits[k]

    found = any(exceeds(k) for k in range(4))
    return found, len(seen), all(map(exceeds, range(3))), sum(seen), any(x > 1 for x in y if x < t)


@case
def a_generator_runs_only_as_far_as_it_is_read(t, y):
    seen = []

    def noted():
        for x in y:
            seen.append(x)
            yield x
        yield y[9]

    for k, x in enumerate(2 * x for x in noted()):
        if x > 1 or k == 3:
            break
    first = next(x for k, x in enumerate(noted()) if x < 0 or k == 3)
    return k, first, len(seen), sum(seen)


@case
def a_plain_iterator_is_taken_up_where_it_was_left(t, y):
    rest = iter(y)
    return any(rest) and next(rest, 5), next(rest, 7)


@case
def functions_see_only_the_entries_that_are_there(t, y):
    seen, positives = [], [x for x in y if x > 0]

    def note(*given):
        seen.append(given[-1])
        return [1.0, 2.0][int(given[-1] + 2) - 2] * sum(given)

    total = functools.reduce(note, positives, 1.0) + sum(filter(note, positives))
    return total, len(seen), sum(seen)


TABLE = interpolate.interp1d([1, 2, 3], [5, 7, 6])


@case
def errors_that_it_catches_are_branches(t, y):
    def attempt(function):
        try:
            return function()
        except IndexError:
            return -1
        except ValueError:
            return -2

    return (
        attempt(lambda: y[int(2 * t)]), attempt(lambda: DOSES[int(t)][0]),
        attempt(lambda: y[y > 1][-1]), attempt(lambda: y[y > 1].max()),
        attempt(lambda: [1, 2].index(int(t))), attempt(lambda: TABLE(t)),
    )  # fmt: skip


@case
def errors_that_it_catches_in_a_loop(t, y):
    total = 0.0
    for k in (2 * j for j in range(20)):
        try:
            term = y[int(10 * t) - k]
        except IndexError:
            term = t
        total += k * term
    return total


@case
def generators_that_delegate(t, y):
    def positives(values):
        yield from (x for x in values if x > 0)
        if t > 2:
            yield from [t, 1]

    def twice():
        for k in 1, 2:
            yield from positives(k * y)

    return sum(twice()), max(twice(), default=0)


@dataclasses.dataclass(frozen=True)
class Compound:
    name: str


WATER, SALT = Compound("water"), Compound("salt")
MASSES, YIELDS = {WATER: 18.0, Compound("salt"): 58.4}, {(WATER, SALT): 0.5, (MODEL, 1): 2.0}


@case
def dicts_of_other_kinds(t, y):
    flows, groups, ordered = defaultdict(float), defaultdict(list), OrderedDict(a=t)
    for compound, mass in MASSES.items():
        flows[compound] += mass * y[0]
    if y[1] > 0:
        flows[SALT] -= t
        groups["in"].append(y[1])
    ordered["b"] = YIELDS.get((WATER, SALT), 0) + YIELDS[MODEL, 1] + MASSES[SALT]
    moved = dataclasses.replace(Vector(1, 2), y=t)
    return (
        *flows.values(),
        flows[MODEL],
        sum(groups.copy()["in"]),
        *ordered.values(),
        moved.x,
        moved.y,
    )


@pytest.mark.parametrize("fun", CASES, ids=lambda fun: fun.__name__)
def test_a_function_gives_what_python_gives(fun):
    assert_same_as_python(fun, count=40)


def test_independent_branches_cost_their_sum():
    def fun(t, y):
        dy, total = np.zeros(4), 0.0
        for k in range(300):
            if y[k % 4] > math.sin(k) and t > k / 100:
                dy[k % 3] += 1
                dy = dy + y if k % 50 == 0 else dy
            else:
                total += k
        return dy + total

    assert_same_as_python(fun)


def test_a_long_search_by_early_return():
    times = np.linspace(0, 4, 600)

    def fun(t, y):
        for k, end in enumerate(times):
            if t < end:
                return k * y
        return y

    assert_same_as_python(fun)


def raises(t, y):
    if y[0] > 1:
        raise ValueError(f"{y[0]:.2f} is too large")
    return y[1]


def catches(t, y):
    try:
        return math.sqrt(y[0])
    except ValueError:
        return None


@pytest.mark.parametrize(
    "fun",
    [
        raises,
        catches,
        lambda t, y: [1.0, 2.0, 3.0][int(t)],
        lambda t, y: y[int(3 * y[0])],
        lambda t, y: RATES["c"] if t > 2 else t,
        lambda t, y: max(x for x in y if x > 1),
        lambda t, y: y[y > 1].max(),
        lambda t, y: float(any(y[k] > 0 for k in range(0, 9, 3))),
        lambda t, y: solve([[1, 1], [0, t]], y[:2], assume_a="pos")[0],
        lambda t, y: np.linalg.solve([[1, 1], [1, int(t)]], y[:2])[0],
    ],
)
def test_just_where_python_raises_it_is_asked(fun):
    compiled, trapped = Compiled(fun, np.zeros(4), shape=(1,)), set()
    for t, y in points(count=30):
        try:
            expected = fun(t, y)
        except (LookupError, ValueError):
            expected = None
        assert compiled(t, y) == (None if expected is None else pytest.approx([expected]))
        trapped.add(expected is None)
    assert trapped == {True, False}


@pytest.mark.skipif(np.int_().itemsize < 8, reason="it needs a NumPy whose integers have 64 bits")
def test_an_integer_too_long_for_a_double_is_left_to_python():
    compiled = Compiled(lambda t, y: (int(t) * 6364136223846793 + 1) % 7, [0.0])
    assert compiled(1.5, np.zeros(1)) == (6364136223846793 + 1) % 7
    assert compiled(3.5, np.zeros(1)) is None


def test_a_power_that_is_complex_is_left_to_python():
    compiled = Compiled(lambda t, y: abs((t - 1) ** 0.3), [0.0])
    assert compiled(1.5, np.zeros(1)) == pytest.approx(0.5**0.3)
    assert compiled(0.5, np.zeros(1)) is None


def test_a_dict_whose_order_depends_on_the_path_is_left_to_python():
    def fun(t, y):
        values = {}
        if t > 1:
            values["a"] = 0.0
        values["b"], values["a"] = 1.0, 2.0
        return next(iter(values.values()))

    compiled = Compiled(fun, [0.0])
    assert compiled(1.5, np.zeros(1)) == 2.0
    assert compiled(0.5, np.zeros(1)) is None
