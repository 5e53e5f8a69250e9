"""What the declaration of a field says about its memory and its lifetime.

A solver's memory, its reset and its checkpoint all follow from these declarations:

=========================  ==========================  ======================================
Declared as                A reset                     A checkpoint
=========================  ==========================  ======================================
``x: int``                 leaves it: fixed or scratch leaves it out
``x: int = 0``             gives it the value          holds it; if not, it gets the value
``x: Essential[int]``      must set it in its own way  must hold it
``x: Essential[int] = 0``  gives it the value          must hold it
=========================  ==========================  ======================================

So only the essential fields make up the stored format. A pointer that is annotated with axes, as
`Row` is, gets its array from the workspace.
"""

from enum import IntEnum
from functools import cache, reduce
from typing import Annotated, Any, NamedTuple, TypeVar

from .datatypes import ADDRESS, BYTE, DOUBLE, INT, Doubles, Packs, Poly, Struct, is_struct
from .emitting import counting
from .kernels import emitted_by
from .memory import element_address, load, store

T = TypeVar("T")
S = TypeVar("S", bound=Struct)


class Axis(IntEnum):
    TERMS = 0  # the lanes of a `Poly`
    POWERS = 1  # the rows of the history array
    BLOCKS = 2  # y, and then each of its sensitivities
    COMPONENTS = 3  # padded to whole packs


Block = Annotated[Packs, Axis.COMPONENTS]
Row = Annotated[Packs, Axis.BLOCKS, Axis.COMPONENTS]
Rows = Annotated[Packs, Axis.POWERS, Axis.BLOCKS, Axis.COMPONENTS]
PerBlock = Annotated[Doubles, Axis.BLOCKS]
Terms = Annotated[T, Axis.TERMS]
Essential = Annotated[T, "essential"]


def filled(value: float) -> Any:
    """The starting value of an array."""
    return value


class Field(NamedTuple):
    path: tuple[str, ...]  # the embedded structs in which it lies
    name: str
    offset: int  # in bytes, from the start of the outermost struct
    annotation: Any
    axes: tuple[Axis, ...]  # empty unless it points to an array of the workspace
    is_essential: bool
    start: Any  # None if it has no starting value

    def owner(self, struct: Struct) -> Any:
        return reduce(getattr, self.path, struct)


@cache
def fields_of(struct: type[Struct]) -> tuple[Field, ...]:
    """All of them, those of embedded structs too."""
    fields: list[Field] = []
    for name, annotation in struct.annotations.items():
        offset, notes = getattr(struct, name).offset, getattr(annotation, "__metadata__", ())
        if is_struct(annotation):
            fields += [
                inner._replace(path=(name, *inner.path), offset=offset + inner.offset)
                for inner in fields_of(annotation)
            ]
        else:
            axes = tuple(note for note in notes if isinstance(note, Axis))
            start = struct.starting_values.get(name)
            fields.append(Field((), name, offset, annotation, axes, "essential" in notes, start))
    return tuple(fields)


def _starting_constant(field: Field) -> Any:
    plain = getattr(field.annotation, "__origin__", field.annotation)
    if plain is float:
        return DOUBLE(float(field.start))
    return (BYTE if plain is bool else INT)(int(field.start))


def _emit_reset_scalars(context: Any, builder: Any, signature: Any, values: Any) -> None:
    for field in fields_of(signature.args[0].struct):
        if field.start is not None and not field.axes:
            place = builder.gep(values[0], [INT(field.offset)])
            store(builder, place, _starting_constant(field), field.name)


def _emit_reset_arrays(context: Any, builder: Any, signature: Any, values: Any) -> None:
    lengths = {Axis.TERMS: INT(Poly.lanes), Axis.BLOCKS: values[1], Axis.COMPONENTS: values[2]}
    for field in fields_of(signature.args[0].struct):
        if field.start is not None and field.axes:
            array = load(builder, builder.gep(values[0], [INT(field.offset)]), ADDRESS, field.name)
            size = reduce(builder.mul, [lengths[axis] for axis in field.axes])
            with counting(builder, size) as k:
                store(builder, element_address(builder, array, DOUBLE, k), DOUBLE(field.start))


@emitted_by(_emit_reset_scalars)
def reset_scalars(struct: S) -> None:
    """In compiled code: give every scalar that has a starting value that value."""


@emitted_by(_emit_reset_arrays)
def reset_arrays(struct: S, blocks: int, block_width: int) -> None:
    """The same for the arrays. A block is ``block_width`` doubles long."""
