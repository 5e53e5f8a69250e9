"""What compiled code can do with an address: index a pointer, use a field, call a routine."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_cast, typeof_impl

from ..datatypes import ADDRESS, DOUBLE, INT, Doubles, Packs, Table, is_struct
from ..memory import element_address, load, store
from .definitions import call_kernel, define
from .numba_types import AddressType, PointerType, RoutineType, StructType, numba_type


def _offset_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = context.get_data_type(signature.args[0].element)
    return element_address(builder, values[0], kind, values[1])


def _get_element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _offset_pointer(context, builder, signature, values)
    return load(builder, address, context.get_data_type(signature.return_type))


def _set_element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    store(builder, _offset_pointer(context, builder, signature, values), values[2])
    return context.get_dummy_value()


def _is_set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.is_not_null(builder, values[0])


def _is_null(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.is_null(builder, values[0])


for _index in types.Integer, types.IntEnumMember:
    _indexed = PointerType, _index
    define(operator.add, lambda p, i: p(p, types.int64), _offset_pointer, *_indexed)
    define(operator.getitem, lambda p, i: p.element(p, types.int64), _get_element, *_indexed)
    define(
        operator.setitem,
        lambda p, i, value: types.none(p, types.int64, p.element),
        _set_element,
        *_indexed,
        types.Type,
    )
define(operator.truth, types.boolean, _is_set, AddressType)
define(bool, types.boolean, _is_set, AddressType)
define(operator.not_, types.boolean, _is_null, AddressType)


@infer_getattr
class _PointerViews(AttributeTemplate):
    key = PointerType

    def generic_resolve(self, pointer: PointerType, name: str) -> types.Type:
        return numba_type({"scalars": Doubles, "packs": Packs}[name])


@lower_getattr_generic(PointerType)
def _view(context: Any, builder: Any, pointer: PointerType, address: Any, name: str) -> Any:
    return address


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> types.Type | None:
        fields, known = owner.struct.annotations, owner.struct.known.get(name)
        return numba_type(known if is_struct(known) else fields[name]) if name in fields else None


def _field_address(builder: Any, owner: StructType, address: Any, name: str) -> Any:
    return builder.gep(address, [INT(getattr(owner.struct, name).offset)], inbounds=True)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: StructType, address: Any, name: str) -> Any:
    annotation = owner.struct.annotations[name]
    field = _field_address(builder, owner, address, name)
    if is_struct(annotation):
        return field
    if name in owner.struct.known:
        return context.get_value_type(numba_type(annotation))(owner.struct.known[name])
    model = context.data_model_manager[numba_type(annotation)]
    return model.from_data(builder, load(builder, field, model.get_data_type(), name))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    owner, given = signature.args
    kind = numba_type(owner.struct.annotations[name])
    value = context.cast(builder, values[1], given, kind)
    data = context.data_model_manager[kind].as_data(builder, value)
    store(builder, _field_address(builder, owner, values[0], name), data, name)


@lower_cast(StructType, StructType)
def _as_base(context: Any, builder: Any, derived: Any, base: Any, address: Any) -> Any:
    return address


@typeof_impl.register(Table)
def _type_of_table(table: Table, context: Any) -> types.Type:
    return numba_type(Doubles)


@lower_constant(PointerType)
def _table_constant(context: Any, builder: Any, pointer: PointerType, table: Table) -> Any:
    values = ir.Constant(ir.ArrayType(DOUBLE, len(table.values)), table.values)
    name = builder.module.get_unique_name("table")
    return builder.bitcast(cgutils.global_constant(builder, name, values), ADDRESS)


@lower_builtin(RoutineType, RoutineType, types.VarArg(types.Any))
def _call_routine(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    result, arguments = signature.return_type, signature.args[1:]
    kind = context.call_conv.get_function_type(result, arguments)
    routine = builder.bitcast(values[0], kind.as_pointer())
    return call_kernel(context, builder, routine, result(*arguments), values[1:])
