"""Machine code for a list of instructions on doubles, by way of LLVM's assembly text.

It has the form in which numba compiles the ``invoke`` of a `GraphCallback`, and returns nonzero at
a trap. No pass optimises it, and its code is generated in the quickest way: that takes a tenth of
the time, and runs at most half again as long.
"""

import ctypes
import re
import sys
from collections import defaultdict, deque
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakValueDictionary, finalize

from llvmlite import binding as llvm

from ..calling.capsules import capsule_pointer
from ..calling.graph_calls import GraphCallback, Reads
from ..loading.processor import target_machine

BLOCK = 64  # instructions; the time to generate a basic block grows faster than its length
RECENT = 16  # pieces of code that are kept though nothing uses them, for a function defined anew


class Listing(NamedTuple):
    """An operand is the index of an earlier step, or the complement of the index of a constant."""

    steps: tuple[tuple[Any, ...], ...]  # each is a name, a detail and the operands
    results: tuple[int, ...]
    trap: int | None


def _extreme(comparison: str) -> str:
    """NaN if either is."""
    return f"""{{r}}c = fcmp {comparison} double {{0}}, {{1}}
{{r}}m = select i1 {{r}}c, double {{0}}, double {{1}}
{{r}}n = fcmp uno double {{0}}, {{0}}
{{r}} = select i1 {{r}}n, double {{0}}, double {{r}}m"""


_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
INTRINSICS = {"absolute": "fabs"} | {n: n for n in ("sqrt", "floor", "ceil", "trunc", "rint")}
_IN_COLUMN = "(double {0}, i8* {address}, i64 {stride}, i64 {length})"
_FORMS = {
    **{name: f"{{r}} = {op} double {{0}}, {{1}}" for name, op in _ARITHMETIC.items()},
    **{name: f"{{r}} = fcmp {op} double {{0}}, {{1}}" for name, op in COMPARISONS.items()},
    **{
        name: f"{{r}} = call double @llvm.{op}.f64(double {{0}})" for name, op in INTRINSICS.items()
    },
    **{
        n: f"{{r}} = call double @{n}{_IN_COLUMN}" for n in ("lookup", "count_below", "count_up_to")
    },
    "negative": "{r} = fneg double {0}",
    "maximum": _extreme("ogt"),
    "minimum": _extreme("olt"),
    "remainder": "{r} = call double @modulo(double {0}, double {1})",
    "floor_divide": """{r}m = call double @modulo(double {0}, double {1})
{r}w = fsub double {0}, {r}m
{r}q = fdiv double {r}w, {1}
{r}r = call double @llvm.rint.f64(double {r}q)
{r}e = fcmp oeq double {r}m, {1}
{r} = select i1 {r}e, double -1.0, double {r}r""",  # the last is for an infinite divisor
    "to_single": "{r}s = fptrunc double {0} to float\n{r} = fpext float {r}s to double",
    "is_negative": "{r}b = bitcast double {0} to i64\n{r} = icmp slt i64 {r}b, 0",
    "negation": "{r} = xor i1 {0}, true",
    "conjunction": "{r} = and i1 {0}, {1}",
    "disjunction": "{r} = or i1 {0}, {1}",
    "selection": "{r} = select i1 {0}, double {1}, double {2}",
}
TRUTH_OPERANDS = {"negation": 1, "conjunction": 2, "disjunction": 2, "selection": 1}
_GIVES_TRUTH = {*COMPARISONS, "is_negative", "negation", "conjunction", "disjunction"}
_LEAVES = {"time", "state", "scalar", "element"}


def _count(name: str, comparison: str) -> str:
    """How many entries of an ascending column compare so with x, by bisection."""
    return f"""define internal double @{name}(double %x, i8* %column, i64 %stride, i64 %length) {{
entry:
  br label %halve
halve:
  %first = phi i64 [0, %entry], [%next, %halve]
  %left = phi i64 [%length, %entry], [%rest, %halve]
  %half = lshr i64 %left, 1
  %middle = add i64 %first, %half
  %offset = mul i64 %middle, %stride
  %byte = getelementptr i8, i8* %column, i64 %offset
  %place = bitcast i8* %byte to double*
  %value = load double, double* %place, align 1
  %counts = fcmp {comparison} double %value, %x
  %next = select i1 %counts, i64 %middle, i64 %first
  %rest = sub i64 %left, %half
  %is_last = icmp eq i64 %half, 0
  br i1 %is_last, label %done, label %halve
done:
  %one = zext i1 %counts to i64
  %count = add i64 %first, %one
  %result = sitofp i64 %count to double
  ret double %result
}}"""


_HELPERS = {
    **{f"llvm.{op}.f64": f"declare double @llvm.{op}.f64(double)" for op in INTRINSICS.values()},
    "count_below": _count("count_below", "ult"),
    "count_up_to": _count("count_up_to", "ule"),
    "lookup": """define internal double @lookup(double %k, i8* %column, i64 %stride, i64 %length) {
  %last = sub i64 %length, 1
  %highest = sitofp i64 %last to double
  %is_positive = fcmp ogt double %k, 0.0
  %raised = select i1 %is_positive, double %k, double 0.0
  %is_within = fcmp olt double %raised, %highest
  %clipped = select i1 %is_within, double %raised, double %highest
  %index = fptosi double %clipped to i64
  %offset = mul i64 %index, %stride
  %byte = getelementptr i8, i8* %column, i64 %offset
  %place = bitcast i8* %byte to double*
  %value = load double, double* %place, align 1
  ret double %value
}""",
    # As in Python, the result has the sign of b. C's `fmod` is slow. For a moderate quotient q,
    # a − q·b is exact as one operation; if q was rounded up, it is only on the other side of 0.
    "modulo": """declare double @llvm.fma.f64(double, double, double)
define internal double @modulo(double %a, double %b) {
  %quotient = fdiv double %a, %b
  %is_from_one = fcmp oge double %quotient, 1.0
  %is_below = fcmp olt double %quotient, 1.0e15
  %is_moderate = and i1 %is_from_one, %is_below
  br i1 %is_moderate, label %quickly, label %slowly
quickly:
  %whole = fptosi double %quotient to i64
  %negated = sub i64 0, %whole
  %factor = sitofp i64 %negated to double
  %fused = call double @llvm.fma.f64(double %factor, double %b, double %a)
  br label %signed
slowly:
  %exact = frem double %a, %b
  br label %signed
signed:
  %rest = phi double [%fused, %quickly], [%exact, %slowly]
  %is_nonzero = fcmp une double %rest, 0.0
  %rest_is_negative = fcmp olt double %rest, 0.0
  %b_is_negative = fcmp olt double %b, 0.0
  %differ = xor i1 %rest_is_negative, %b_is_negative
  %moved = fadd double %rest, %b
  %nonzero = select i1 %differ, double %moved, double %rest
  %zero = select i1 %b_is_negative, double -0.0, double 0.0
  %result = select i1 %is_nonzero, double %nonzero, double %zero
  ret double %result
}""",
}


def _field(name: str, owner: str, struct: type, field: str, kind: str) -> str:
    offset = getattr(struct, field).offset
    return f"""%{name}.byte = getelementptr i8, i8* %{owner}, i64 {offset}
%{name}.place = bitcast i8* %{name}.byte to {kind}*
%{name} = load {kind}, {kind}* %{name}.place"""


_HEADER = f"""
define i32 @run(i8* %result, i8* %error, i8* %callback, double %t, double* %y, double* %out) {{
{_field("constants", "callback", GraphCallback, "constants", "double*")}
{_field("shared", "callback", GraphCallback, "reads", "i8*")}
{_field("reads", "shared", Reads, "table", "double*")}"""


@cache
def c_function(name: str, operands: int) -> tuple[int, list[str]] | None:
    """The address of a function of doubles, and any further arguments that it takes."""
    module, _, short = name.rpartition(".")
    if not module:
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        return int(ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0), []
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * operands}int __pyx_skip_dispatch)"
    for key, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{short}", key) and f'"{wanted}"' in repr(capsule):
            return capsule_pointer(capsule), ["i32 0"]
    return None


class Writer:
    """Inputs are loaded anew in each block, which is cheaper than keeping them on the stack."""

    effort = 0  # LLVM's level of code generation

    def __init__(self, listing: Listing) -> None:
        self._steps, self._lines = listing.steps, [_HEADER]
        self._loaded: dict[Any, str] = {}
        places = defaultdict(list)
        for place, result in enumerate(listing.results):
            places[result].append(place)
        for k, (name, detail, *operands) in enumerate(listing.steps):
            if name not in _LEAVES:
                self._compute(f"%v{k}", name, detail, operands)
            for place in places.pop(k, ()):
                self._store(k, place)
            if k % BLOCK == BLOCK - 1:
                self._begin_block()
        for constant, wanted in places.items():
            for place in wanted:
                self._store(constant, place)
        trap = "false" if listing.trap is None else self._truth(listing.trap)
        self._lines.append(f"%status = zext i1 {trap} to i32\nret i32 %status\n}}")

    def text(self) -> str:
        body = "\n".join(self._lines)
        return "\n".join([body, *(text for name, text in _HELPERS.items() if f"@{name}(" in body)])

    def _emit(self, expression: str) -> str:
        name = f"%w{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def _begin_block(self) -> None:
        self._lines.append(f"br label %b{len(self._lines)}\nb{len(self._lines)}:")
        self._loaded.clear()

    def _entry(self, table: str, index: int) -> str:
        return self._emit(f"getelementptr double, double* %{table}, i64 {index}")

    def _address(self, slot: int, offset: int) -> str:
        if ("array", slot) not in self._loaded:
            word = self._emit(f"bitcast double* {self._entry('reads', slot)} to i8**")
            self._loaded["array", slot] = self._emit(f"load i8*, i8** {word}")
        return self._emit(f"getelementptr i8, i8* {self._loaded['array', slot]}, i64 {offset}")

    def _load(self, name: str, detail: Any) -> str:
        if name == "element":
            place = self._emit(f"bitcast i8* {self._address(*detail)} to double*")
        else:
            place = self._entry({"state": "y", "scalar": "reads"}.get(name, name), detail)
        return self._emit(f"load double, double* {place}, align 1")

    def _double(self, k: int) -> str:
        name, detail = self._steps[k][:2] if k >= 0 else ("constants", ~k)
        if self._gives_truth(k):
            return self._emit(f"uitofp i1 %v{k} to double")
        if k >= 0 and name not in _LEAVES:
            return f"%v{k}"
        if k not in self._loaded:
            self._loaded[k] = "%t" if name == "time" else self._load(name, detail)
        return self._loaded[k]

    def _gives_truth(self, k: int) -> bool:
        return k >= 0 and self._steps[k][0] in _GIVES_TRUTH

    def _truth(self, k: int) -> str:
        if self._gives_truth(k):
            return f"%v{k}"
        return self._emit(f"fcmp une double {self._double(k)}, 0.0")

    def _store(self, k: int, place: int) -> None:
        self._lines.append(f"store double {self._double(k)}, double* {self._entry('out', place)}")

    def _compute(self, result: str, name: str, column: Any, operands: list[int]) -> None:
        truths = TRUTH_OPERANDS.get(name, 0)
        values = [*map(self._truth, operands[:truths]), *map(self._double, operands[truths:])]
        self._apply(result, name, column, values)

    def _apply(self, result: str, name: str, column: Any, values: list[str]) -> None:
        if column:
            address = self._address(column.slot, column.offset)
            line = _FORMS[name].format(*values, r=result, address=address, **column._asdict())
        elif name in _FORMS:
            line = _FORMS[name].format(*values, r=result)
        else:
            found: Any = c_function(name, len(values))
            arguments = [f"double {value}" for value in values] + found[1]
            kinds = ", ".join(argument.split()[0] for argument in arguments)
            callee = f"inttoptr (i64 {found[0]} to double ({kinds})*)"
            line = f"{result} = call double {callee}({', '.join(arguments)})"
        self._lines.append(line)


class Code:
    """It is freed with this object."""

    def __init__(self, writer: Writer) -> None:
        context = llvm.create_context()
        module = llvm.parse_assembly(writer.text(), context)
        engine = llvm.create_mcjit_compiler(module, target_machine(writer.effort))
        engine.finalize_object()
        self.address: Any = engine.get_function_address("run")
        finalize(self, _free, engine, context).atexit = False


def _free(engine: Any, context: Any) -> None:
    engine.close()  # its module must go before the context does
    context.close()


_in_use: WeakValueDictionary[Any, Code] = WeakValueDictionary()
_recent: deque[Code] = deque(maxlen=RECENT)


def machine_code(writer: type[Writer], *given: Any) -> Code:
    """Listings that differ only in their constants are equal, and share their code."""
    code = _in_use.get((writer, given))
    if code is None:
        code = _in_use[writer, given] = Code(writer(*given))
        _recent.append(code)
    return code
