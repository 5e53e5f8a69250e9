"""A solver in mid-run, as named values.

Which fields of the structs are stored follows from their declarations: see `_native.fields`.
Factors are not stored, since J and γ give them back exactly.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._engine.control.unstable_steps import MOST_MODES
from .._engine.core.codes import Family
from .._engine.core.state import NO_EVENT, SPARE_ROWS
from .._native.datatypes import Struct
from .._native.fields import Axis, Field, fields_of
from .assembly import Assembly
from .integrator import Integrator
from .output.checksum import seal, unseal

LINEAR = "linear."


def stored_fields(assembly: Assembly) -> Iterator[tuple[str, Struct, Field]]:
    """Each with its name in a checkpoint, and the struct in which it lies."""
    for prefix, struct in assembly.structs_of_the_run().items():
        for field in fields_of(type(struct)):
            if field.is_essential or field.start is not None:
                yield prefix + ".".join((*field.path, field.name)), struct, field


def _array(assembly: Assembly, struct: Struct, field: Field) -> np.ndarray:
    """A view of the part that is in use."""
    array = assembly.workspace.array(struct, field)
    rows = assembly.state.history.order + 1 + SPARE_ROWS
    return array[:rows] if Axis.POWERS in field.axes else array


def save(integrator: Integrator) -> dict[str, Any]:
    assembly = integrator.assembly
    values: dict[str, Any] = {"failure": integrator.explain() or "", "seconds": integrator.seconds}
    for name, struct, field in stored_fields(assembly):
        if field.axes:
            values[name] = _array(assembly, struct, field).copy()
        else:
            values[name] = getattr(field.owner(struct), field.name)
    for name, value in assembly.linear.save().items():
        if sparse.issparse(value):
            entries = sparse.coo_array(value)
            name, value = f"{name}_entries", np.array([entries.row, entries.col, entries.data])
        values[LINEAR + name] = value
    return seal(values)


def load(integrator: Integrator, stored: dict[str, Any]) -> None:
    """Put a new integrator for the same problem where the stored one was."""
    values, assembly = unseal(stored), integrator.assembly
    fields = [
        (name, struct, field, values[name] if field.is_essential else values.get(name, field.start))
        for name, struct, field in stored_fields(assembly)
    ]
    for _, struct, field, value in fields:
        if not field.axes:
            setattr(field.owner(struct), field.name, value)
    _check_indices(assembly)
    for name, struct, field, value in fields:
        if field.axes:
            array = _array(assembly, struct, field)
            if name in values and value.shape != array.shape:
                raise ValueError(f"{name} does not fit the problem")
            array[:] = value
    assembly.linear.restore(_linear_part(values, assembly.state.n))
    integrator.failure, integrator.seconds = values["failure"] or None, values["seconds"]


def _linear_part(values: dict[str, Any], n: int) -> dict[str, Any]:
    part = {name.removeprefix(LINEAR): v for name, v in values.items() if name.startswith(LINEAR)}
    for name in "jacobian", "mass", "pattern":
        if f"{name}_entries" in part:
            rows, columns, entries = part[f"{name}_entries"]
            places = rows.astype(int), columns.astype(int)
            part[name] = sparse.coo_array((entries, places), shape=(n, n))
    return part


def _check_indices(assembly: Assembly) -> None:
    """Compiled code indexes with these."""
    state = assembly.state
    events = len(assembly.events.members) if assembly.events else 0
    settings = state.settings
    highest = {
        Family.ADAMS: settings.max_adams_order * (settings.first_family == Family.ADAMS),
        Family.BDF: settings.max_bdf_order
        * (settings.first_family == Family.BDF or settings.may_switch),
        Family.MEBDF: settings.max_mebdf_order
        * (settings.first_family == Family.MEBDF or settings.may_extend),
    }
    for part in state.history, state.control:
        if not (
            highest.get(part.family) and 1 <= part.order <= highest.get(state.history.family, 0)
        ):
            raise ValueError("its method or order is impossible")
    if not (-1 <= state.stops.next <= state.stops.count and NO_EVENT <= state.halt < events):
        raise ValueError("it refers to stops or events that it does not have")
    if not 0 <= state.stability.modes <= MOST_MODES:
        raise ValueError("it refers to oscillations that it does not have")
    if state.actions_due and not events:
        raise ValueError("it refers to events that it does not have")
