"""Compiling a plain function so that it gives Python's values, or else says that it cannot.

Before numba settles the types, integers become floats wherever their uses allow. What is still
apt to differ is then refused if the types show it, and guarded if only the values can.
"""

import inspect
from collections import defaultdict
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import type_inference_stage
from numba.core.untyped_passes import LiteralPropagationSubPipelinePass
from numba.extending import is_jitted

from . import widening
from .guards import add_guards, is_boolean_arithmetic, keep_masks
from .operations import PARAMETER, Body, Operation, insert_function
from .origins import PYTHON, Form, Origin, Origins, holds_list, origin_of
from .refusals import refuse_differences
from .uses import Use, Uses

_ROUNDS = 32  # of typing and rewriting; two or three are usual


@dataclass
class Program:
    """What a callback and its helpers share."""

    is_eager: bool  # to widen where that may help, and not only where a list is given floats
    tells_scalars_apart: bool = False  # whether it matters which of them are NumPy's


class Setting(NamedTuple):
    """What the caller knows, and the types do not tell."""

    result: Use = Use.NEEDS_INTEGER
    positional: tuple[Origin, ...] = ()
    keywords: tuple[tuple[str, Origin], ...] = ()


@dataclass
class Twin:
    """A function as it is compiled for one setting, and what its callers need to know of it."""

    function: FunctionType
    program: Program
    setting: Setting = field(default_factory=Setting)
    family: dict[Setting, "Twin"] = field(default_factory=dict)
    parameter_uses: dict[int, Use] = field(default_factory=lambda: defaultdict(lambda: Use.NONE))
    returned: Origin = PYTHON
    may_widen_result: bool = False

    def __post_init__(self) -> None:
        self.family[self.setting] = self
        pipeline = type("Pipeline", (_Pipeline,), {"twin": self})
        # As in Python, NumPy's scalars divide by zero, and indices are checked.
        options = {"error_model": "numpy", "boundscheck": True, "pipeline_class": pipeline}
        self.jitted = numba.njit(self.function, **options)
        self.jitted._nordsieck_twin = self

    def within(self, setting: Setting) -> "Twin":
        return self.family.get(setting) or Twin(self.function, self.program, setting, self.family)

    def parameter_origins(self) -> list[Origin]:
        found, (_, positional, keywords) = [], self.setting
        for k, each in enumerate(inspect.signature(self.function).parameters.values()):
            if each.kind is each.VAR_POSITIONAL:
                found.append(frozenset({Form("tuple", positional[k:])}))
            elif k < len(positional):
                found.append(positional[k])
            else:
                found.append(dict(keywords).get(each.name, origin_of(each.default)))
        return found


def _callee(operation: Operation) -> Twin | None:
    return getattr(operation.action, "_nordsieck_twin", None)


def _returned(operation: Operation) -> Origin | None:
    return twin.returned if (twin := _callee(operation)) else None


def _operand_uses(operation: Operation) -> list[Use] | None:
    if not (twin := _callee(operation)):
        return None
    names, keywords = list(inspect.signature(twin.function).parameters), operation.detail
    places = [min(k, len(names) - 1) for k in range(len(operation.operands) - len(keywords))]
    places += [names.index(name) if name in names else -1 for name in keywords]
    # One that has not been compiled yet has said nothing, and is asked again in the next round.
    return [twin.parameter_uses.get(k, Use.NEEDS_INTEGER) for k in places]


class _Round:
    """One look at a function, with the types that can be inferred as it now stands."""

    def __init__(self, twin: Twin, state: Any) -> None:
        typing = type_inference_stage(
            state.typingctx, state.targetctx, state.func_ir, state.args, None, raise_errors=False
        )
        self.twin, self.body = twin, Body(state.func_ir, typing.typemap)
        self.uses = Uses(self.body, _operand_uses)
        self.origins = Origins(self.body, twin.parameter_origins(), _returned)

    def report(self) -> None:
        twin = self.twin
        twin.returned |= self.origins.of_result()
        for operation in self.body.operations:
            twin.program.tells_scalars_apart |= is_boolean_arithmetic(self.body, operation)
            if operation.is_a(PARAMETER):
                twin.parameter_uses[operation.detail] |= self.uses.of(operation.result)

    def rewrite(self) -> bool:
        """Whether anything changed. What is certain comes first, as it may reveal more uses."""
        found = widening.sites(self.body)
        sites = [(site, self._use(name), bar) for site, name, bar in found]
        due = [site for site, use, _ in sites if use & Use.GIVEN_FLOATS]
        if not due and self._redirect_calls():
            return True
        if not due:
            due = [site for site, use, bar in sites if not use & bar and self._is_welcome(site)]
        for site in due:
            widening.widen(self.body, site)
        return bool(due)

    def _is_welcome(self, site: Operation) -> bool:
        is_wanted = self.twin.program.is_eager or widening.is_hidden(site)
        return is_wanted and not widening.holds_booleans(self.body, site)

    def _use(self, name: str) -> Use:
        """Of a variable that could be widened, by the caller too."""
        use = self.uses.of(name)
        if not use & Use.RETURNED:
            return use
        self.twin.may_widen_result = True
        outside = self.twin.setting.result
        is_list = self.body.is_mutable(name)
        return use & ~Use.RETURNED | (outside if is_list else outside & ~Use.GIVEN_FLOATS)

    def _redirect_calls(self) -> bool:
        is_changed = False
        for call in self.body.operations:
            if (twin := _callee(call)) and (setting := self._setting(call, twin)) != twin.setting:
                call.expression.func = insert_function(call, twin.within(setting).jitted)
                is_changed = True
        return is_changed

    def _setting(self, call: Operation, twin: Twin) -> Setting:
        """The usual one unless another would make a difference, since each is compiled anew."""
        setting, kind = twin.setting, self.body.type(call.expression.func.name)
        if not isinstance(kind, types.Dispatcher):
            return setting
        if twin.may_widen_result and setting.result == Use.NEEDS_INTEGER:
            use = self._use(call.result)
            if use & Use.GIVEN_FLOATS or not use & Use.NEEDS_INTEGER:
                setting = setting._replace(result=use)
        given = self.origins.of_operands(call)
        if twin.program.tells_scalars_apart or any(map(holds_list, given)):
            count = len(given) - len(call.detail)
            keywords = tuple(zip(call.detail, given[count:], strict=True))
            setting = setting._replace(positional=tuple(given[:count]), keywords=keywords)
        return setting


def _adopt_closures(twin: Twin, function: Any) -> None:
    """Numba puts an inner function that it does not inline under its own ``njit``."""
    for block in function.blocks.values():
        for statement in block.find_insts(ir.Assign):
            value: Any = statement.value.value if isinstance(statement.value, ir.Global) else None
            is_foreign = is_jitted(value) and not hasattr(value, "_nordsieck_twin")
            if is_foreign and value.py_func.__globals__ is twin.function.__globals__:
                inner = Twin(value.py_func, twin.program).jitted
                statement.value = ir.Global(statement.value.name, inner, statement.loc)


@register_pass(mutates_CFG=False, analysis_only=False)
class _KeepMeaning(FunctionPass):
    _name = "nordsieck_keep_meaning"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        twin = state.nordsieck_twin
        _adopt_closures(twin, state.func_ir)
        widening.hide_huge_constants(Body(state.func_ir, {}))
        look = _Round(twin, state)
        for _ in range(_ROUNDS):
            look.report()
            if not look.rewrite():
                break
            look = _Round(twin, state)
        refuse_differences(look.body, look.origins)
        add_guards(look.body, look.origins)
        keep_masks(look.body)
        state.typingctx.refresh()  # to learn of the guards
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class _Pipeline(CompilerBase):
    twin: Twin

    def define_pipelines(self) -> list[Any]:
        self.state.nordsieck_twin = self.twin
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_KeepMeaning, LiteralPropagationSubPipelinePass)
        passes.finalize()
        return [passes]
