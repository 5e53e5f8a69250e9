"""Machine code for a list of instructions, in which every value is a vector with one lane a member.

``run(slots, reads)`` reads the states of the listing from slots, and puts result k into slot k. It
returns the lanes in which the trap holds, as bits. Nothing passes from one lane to another.
"""

import struct
from typing import Any

from llvmlite import ir

from ..datatypes import ADDRESS, INT, Doubles
from ..kernels import instruction
from ..loading.processor import host
from .machine_code import COMPARISONS, INTRINSICS, TRUTH_OPERANDS, Listing, Writer

EFFORT = 1  # LLVM's level of code generation; at 0, nothing would stay in a register
REACH = 64  # instructions, after which a slot is loaded anew rather than kept on the stack
ALIGNED = (
    'alignstack(64) "stackrealign"'  # or each vector on the stack would lie in two cache lines
)
_TWO_TO_52 = 2.0**52  # from here to twice that, the last bits of a double are a whole number


def lane_count() -> int:
    """Two vectors side by side keep a processor busy, unless one is eight doubles wide."""
    features = host().features.split(",")
    return 8 if "+avx" in features and "-avx" not in features else 4


def _extreme(comparison: str) -> str:
    """NaN if either is."""
    return f"""{{r}}c = fcmp {comparison} {{V}} {{0}}, {{1}}
{{r}}m = select {{B}} {{r}}c, {{V}} {{0}}, {{V}} {{1}}
{{r}}n = fcmp uno {{V}} {{0}}, {{0}}
{{r}} = select {{B}} {{r}}n, {{V}} {{0}}, {{V}} {{r}}m"""


# V, B and I are the types of doubles, truth values and integers.
_FORMS = {
    **{name: f"{{r}} = fcmp {op} {{V}} {{0}}, {{1}}" for name, op in COMPARISONS.items()},
    **{
        name: f"{{r}} = call {{V}} @llvm.{op}.{{v}}({{V}} {{0}})" for name, op in INTRINSICS.items()
    },
    "add": "{r} = fadd contract {V} {0}, {1}",
    "subtract": "{r} = fsub contract {V} {0}, {1}",
    "multiply": "{r} = fmul contract {V} {0}, {1}",
    "rounded_sum": "{r} = fadd {V} {0}, {1}",
    "rounded_difference": "{r} = fsub {V} {0}, {1}",
    "rounded_product": "{r} = fmul {V} {0}, {1}",
    "divide": "{r} = fdiv {V} {0}, {1}",
    "negative": "{r} = fneg {V} {0}",
    "maximum": _extreme("ogt"),
    "minimum": _extreme("olt"),
    "is_negative": "{r}b = bitcast {V} {0} to {I}\n{r} = icmp slt {I} {r}b, zeroinitializer",
    "negation": "{r} = xor {B} {0}, {true}",
    "conjunction": "{r} = and {B} {0}, {1}",
    "disjunction": "{r} = or {B} {0}, {1}",
    "selection": "{r} = select {B} {0}, {V} {1}, {V} {2}",
    "high_bits": """{r}b = bitcast {V} {0} to {I}
{r}h = lshr {I} {r}b, {twelve}
{r}o = or {I} {r}h, {whole_bits}
{r}d = bitcast {I} {r}o to {V}
{r} = fsub {V} {r}d, {whole}""",
    "power_of_two": """{r}e = fadd {V} {0}, {biased}
{r}b = bitcast {V} {r}e to {I}
{r}s = shl {I} {r}b, {fifty_two}
{r} = bitcast {I} {r}s to {V}""",
}


def _bits(value: float) -> int:
    return int(struct.unpack("Q", struct.pack("d", value))[0])


class LaneWriter(Writer):
    """A slot is stored once its new value is known, and its old one is no longer needed."""

    effort = EFFORT

    def __init__(self, listing: Listing, constants: bytes) -> None:
        width = lane_count()
        self._steps, self._constants, self._width = (
            listing.steps,
            memoryview(constants).cast("d"),
            width,
        )
        self._loaded: dict[Any, str] = {}
        self._words = words = {
            "V": f"<{width} x double>", "B": f"<{width} x i1>", "I": f"<{width} x i64>",
            "v": f"v{width}f64", "true": self._splat("i1 true"), "twelve": self._splat("i64 12"),
            "fifty_two": self._splat("i64 52"), "whole": self._literal(_TWO_TO_52),
            "whole_bits": self._splat(f"i64 {_bits(_TWO_TO_52)}"),
            "biased": self._literal(_TWO_TO_52 + 1023),
        }  # fmt: skip
        self._lines = [
            *("declare {V} @llvm.{0}.{v}({V})".format(op, **words) for op in INTRINSICS.values()),
            f"define i64 @run({words['V']}* noalias %slots, double* %reads) {ALIGNED} {{",
        ]
        stores = self._moments_to_store(listing)
        for k, (name, detail, *operands) in enumerate(listing.steps):
            if name != "state":
                self._compute_lanes(f"%v{k}", name, detail, operands)
            for slot in stores.get(k, ()):
                value = self._vector(listing.results[slot])
                self._lines.append(f"store {words['V']} {value}, {words['V']}* {self._slot(slot)}")
            if k % REACH == REACH - 1:
                self._begin_block()
        assert listing.trap is not None
        mask = self._emit(f"bitcast {words['B']} {self._mask(listing.trap)} to i{width}")
        self._lines.append(f"%lanes = zext i{width} {mask} to i64\nret i64 %lanes\n}}")

    def _moments_to_store(self, listing: Listing) -> dict[int, list[int]]:
        steps = listing.steps
        last_use = {x: k for k, (_, _, *operands) in enumerate(steps) for x in operands}
        leaves = {step[1]: k for k, step in enumerate(steps) if step[0] == "state"}
        moments: dict[int, list[int]] = {}
        for slot, result in enumerate(listing.results):
            if result != leaves.get(slot):
                moment = max(result, last_use.get(leaves.get(slot), 0))
                moments.setdefault(moment, []).append(slot)
        return moments

    def _splat(self, element: str) -> str:
        return f"<{', '.join([element] * self._width)}>"

    def _literal(self, value: float) -> str:
        return self._splat(f"double 0x{_bits(value):016X}")

    def _slot(self, slot: int) -> str:
        return self._emit("getelementptr {V}, {V}* %slots, i64 {0}".format(slot, **self._words))

    def _vector(self, k: int) -> str:
        kind = self._words["V"]
        if k < 0:
            return self._literal(self._constants[~k])
        if self._gives_truth(k):
            one = self._literal(1.0)
            return self._emit(
                f"select {self._words['B']} %v{k}, {kind} {one}, {kind} zeroinitializer"
            )
        if self._steps[k][0] != "state":
            return f"%v{k}"
        if k not in self._loaded:
            self._loaded[k] = self._emit(
                f"load volatile {kind}, {kind}* {self._slot(self._steps[k][1])}"
            )
        return self._loaded[k]

    def _mask(self, k: int) -> str:
        if self._gives_truth(k):
            return f"%v{k}"
        return self._emit(f"fcmp une {self._words['V']} {self._vector(k)}, zeroinitializer")

    def _compute_lanes(self, result: str, name: str, column: Any, operands: list[int]) -> None:
        truths, kind = TRUTH_OPERANDS.get(name, 0), self._words["V"]
        values = [*map(self._mask, operands[:truths]), *map(self._vector, operands[truths:])]
        if name in _FORMS:
            self._lines.append(_FORMS[name].format(*values, r=result, **self._words))
            return
        vector = "undef"
        for lane in range(self._width):
            scalars = [self._emit(f"extractelement {kind} {x}, i32 {lane}") for x in values]
            self._apply(f"{result}.{lane}", name, column, scalars)
            vector = self._emit(
                f"insertelement {kind} {vector}, double {result}.{lane}, i32 {lane}"
            )
        self._lines.append(f"{result} = bitcast {kind} {vector} to {kind}")


@instruction
def run_lanes(builder: Any, code: int, slots: Doubles, reads: Doubles) -> int:
    kind = ir.FunctionType(INT, [ADDRESS, ADDRESS])
    return builder.call(builder.inttoptr(code, kind.as_pointer()), [slots, reads])


@instruction
def lowest_bit(builder: Any, lanes: int) -> int:
    """Its index."""
    return builder.cttz(lanes, ir.IntType(1)(0))
