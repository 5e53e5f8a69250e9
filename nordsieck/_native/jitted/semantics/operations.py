"""A function's IR as a flat list of operations, whichever way each of them was spelled."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from numba import types
from numba.core import ir
from numba.core.ir_utils import build_definitions, get_definition, guard

COPY, ITEM, RETURN, CONSTANT, PARAMETER = "=", "for", "return", "constant", "parameter"
LIST, TUPLE, DICT, UNKNOWN = "build_list", "build_tuple", "build_map", "unknown"
COMPARISONS = operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge
BOOLEAN, INTEGER, REAL, COMPLEX = range(4)  # each can hold those before it
_RANKS = types.Boolean, types.Integer, types.Float, types.Complex
_MUTABLE = types.List, types.LiteralList, types.ListType, types.DictType, types.Set
# The position of the new content among the operands, of which the first is the container.
_STORES = {".append": 1, ".extend": 1, ".add": 1, ".update": 1, ".insert": 2, ".setdefault": 2}


@dataclass(eq=False)
class Operation:
    block: Any
    statement: Any
    action: Any  # a function, one of the names above, or ".name" for a method or an attribute
    operands: list[str]  # names of variables; a method's object comes first
    result: str = ""
    detail: Any = None  # a constant's value, a parameter's number, a constant index, or keywords

    @property
    def expression(self) -> Any:
        return getattr(self.statement, "value", None)

    def is_a(self, *actions: Any) -> bool:
        return any(self.action is a or (type(a) is str and self.action == a) for a in actions)

    def is_spelled(self, op: str) -> bool:
        return isinstance(self.expression, ir.Expr) and self.expression.op == op


def leaves(kind: Any) -> list[Any]:
    """The types at the bottom of a possibly nested container."""
    if isinstance(kind, types.BaseTuple | types.LiteralList | types.LiteralStrKeyDict):
        return [leaf for member in kind.types for leaf in leaves(member)]
    if isinstance(kind, types.DictType):
        return leaves(kind.value_type)
    if isinstance(kind, types.Array | types.List | types.ListType | types.Set):
        return leaves(kind.dtype)
    return leaves(kind.type) if isinstance(kind, types.Optional) else [kind]


def rank(kind: Any) -> int:
    """Of the widest number in it, or -1."""
    found = (k for leaf in leaves(kind) for k, each in enumerate(_RANKS) if isinstance(leaf, each))
    return max(found, default=-1)


class Body:
    """The operations of a function, and the types of those variables that have one so far."""

    def __init__(self, function: Any, typemap: Any) -> None:
        self._function, self._typemap = function, typemap
        function._definitions = build_definitions(function.blocks)
        self.operations = [
            operation
            for block in function.blocks.values()
            for statement in block.body
            if (operation := self._read(block, statement))
        ]
        self.makers = {each.result: each for each in self.operations}
        self.users: dict[str, list[Operation]] = {}
        for operation in self.operations:
            for name in operation.operands:
                self.users.setdefault(name, []).append(operation)

    def type(self, name: str) -> Any:
        return self._typemap.get(name, types.unknown)

    def rank(self, name: str) -> int:
        return rank(self.type(name))

    def is_typed(self, name: str) -> bool:
        return self.type(name) not in (types.unknown, types.undefined)

    def is_integer(self, name: str) -> bool:
        return isinstance(self.type(name), types.Integer | types.Boolean)

    def is_array(self, name: str) -> bool:
        return isinstance(self.type(name), types.Array)

    def is_mutable(self, name: str) -> bool:
        """Whether it is a list, a dict or a set."""
        return isinstance(self.type(name), _MUTABLE)

    def literal(self, name: str) -> int | None:
        kind = self.type(name)
        return kind.literal_value if isinstance(kind, types.IntegerLiteral) else None

    def is_sign(self, operation: Operation) -> bool:
        """Whether it is ``(-1) ** k``, which is right for any k, and quickest in integers."""
        return operation.is_a(operator.pow) and self.literal(operation.operands[0]) == -1

    def stored(self, operation: Operation) -> str | None:
        """What it puts into its first operand, if anything."""
        operands = operation.operands
        if operation.is_a(operator.setitem):
            return operands[2]
        if operation.is_spelled("inplace_binop"):
            is_extension = operation.is_a(operator.add) and self.is_mutable(operands[0])
            return operands[1] if is_extension else None
        position = _STORES.get(operation.action) if type(operation.action) is str else None
        return operands[position] if position and position < len(operands) else None

    def _read(self, block: Any, statement: Any) -> Operation | None:
        if isinstance(statement, ir.Assign):
            action, operands, detail = self._read_value(statement.value)
            names = [getattr(each, "name", "") for each in operands]
            return Operation(block, statement, action, names, statement.target.name, detail)
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
            names = [statement.target.name, index.name, statement.value.name]
            return Operation(block, statement, operator.setitem, names)
        if isinstance(statement, ir.Return):
            return Operation(block, statement, RETURN, [statement.value.name])
        if isinstance(statement, ir.SetAttr | ir.DelItem):
            return Operation(block, statement, UNKNOWN, [v.name for v in statement.list_vars()])
        return None

    def _read_value(self, value: Any) -> tuple[Any, list[Any], Any]:
        if isinstance(value, ir.Var):
            return COPY, [value], None
        if isinstance(value, ir.Arg):
            return PARAMETER, [], value.index
        if (constant := self._constant(value)) is not None:
            return CONSTANT, [], constant
        match getattr(value, "op", None):
            case "cast" | "exhaust_iter" | "getiter" | "iternext":
                return COPY, [value.value], None
            case "phi":
                return COPY, [v for v in value.incoming_values if isinstance(v, ir.Var)], None
            case "pair_first":
                return ITEM, [value.value], None
            case "binop":
                return value.fn, [value.lhs, value.rhs], None
            case "inplace_binop":
                return value.immutable_fn, [value.lhs, value.rhs], None
            case "unary":
                return value.fn, [value.value], None
            case "getitem":
                return operator.getitem, [value.value, value.index], None
            case "static_getitem":
                return operator.getitem, [value.value, value.index_var], value.index
            case "getattr":
                return f".{value.attr}", [value.value], None
            case "build_list" | "build_tuple":
                return value.op, list(value.items), None
            case "build_map":
                return DICT, [each for pair in value.items for each in pair], None
            case "call":
                return self._read_call(value)
            case "pair_second" | None:
                return UNKNOWN, [], None
        return UNKNOWN, value.list_vars(), None

    def _read_call(self, call: Any) -> tuple[Any, list[Any], Any]:
        callee = self._definition(call.func)
        operands = [*call.args, *self._starred(call.vararg), *dict(call.kws).values()]
        keywords = list(dict(call.kws))
        if (function := self._constant(callee)) is not None:
            return operator.pow if function is pow else function, operands, keywords
        if isinstance(callee, ir.Expr) and callee.op == "getattr":
            return f".{callee.attr}", [callee.value, *operands], keywords
        kind = self.type(call.func.name)  # a function that was passed in
        return getattr(kind, "dispatcher", UNKNOWN), operands, keywords

    def _starred(self, rest: Any) -> Iterator[Any]:
        """The items of ``*rest``, or the whole in the place of each if they have no names."""
        if rest is None:
            return
        made, kind = self._definition(rest), self.type(rest.name)
        if isinstance(made, ir.Expr) and made.op == TUPLE:
            yield from made.items
        else:
            yield from [rest] * (len(kind) if isinstance(kind, types.BaseTuple) else 1)

    def _definition(self, variable: Any) -> Any:
        return guard(get_definition, self._function, variable)

    def _constant(self, value: Any) -> Any:
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            return value.value
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = self._constant(self._definition(value.value))
            return getattr(owner, value.attr, None) if isinstance(owner, ModuleType) else None
        return None


def insert(operation: Operation, value: Any) -> Any:
    """Evaluate a piece of IR just before the operation, and give the variable that holds it."""
    block, place = operation.block, operation.statement.loc
    variable = block.scope.redefine("$semantics", place)
    position = next(k for k, each in enumerate(block.body) if each is operation.statement)
    block.body.insert(position, ir.Assign(value, variable, place))
    return variable


def insert_function(operation: Operation, function: Any) -> Any:
    return insert(operation, ir.Global("semantics", function, operation.statement.loc))


def insert_call(operation: Operation, function: Any, *names: str) -> Any:
    scope, place = operation.block.scope, operation.statement.loc
    operands = [ir.Var(scope, name, place) for name in names]
    return insert(
        operation, ir.Expr.call(insert_function(operation, function), operands, (), place)
    )
