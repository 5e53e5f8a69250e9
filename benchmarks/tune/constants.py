"""Finding a named number in the engine's source, and writing another in its place in a copy."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ENGINE = Path("nordsieck", "_engine")
STEP = 0.2  # the part by which a real constant is moved each way, if no values are given
_NAME = re.compile(r"(?:(?P<module>\w+)\.)?(?P<name>\w+)(?:\[(?P<index>\d+)\])?")


class Constant(NamedTuple):
    label: str
    file: Path  # from the root of the checkout
    value: float  # an int stays one, since the compiled code's types follow from it
    line: int
    columns: tuple[int, int]  # in bytes


def _assignments(source: str) -> Iterator[tuple[str, ast.expr]]:
    """The names that a module sets at its top level, also several in one statement."""
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign([ast.Name(name)], value):
                yield name, value
            case ast.Assign([ast.Tuple(names)], ast.Tuple(values)):
                yield from zip(map(ast.unparse, names), values, strict=True)


def _literal(node: ast.expr, index: str | None, label: str) -> ast.expr:
    match node, index:
        case ast.Call(args=[ast.List(entries)]) | ast.Tuple(entries), str():
            if int(index) < len(entries):
                return _literal(entries[int(index)], None, label)
        case ast.Constant(int() | float()) | ast.UnaryOp(ast.USub(), ast.Constant()), None:
            return node
    raise ValueError(f"{label} is not a plain number; name an entry of a table as in TABLE[0]")


def find(label: str, root: Path) -> Constant:
    """The label is ``NAME``, ``module.NAME`` or ``TABLE[index]``."""
    if not (parts := _NAME.fullmatch(label)):
        raise ValueError(f"{label} is not of the form NAME, module.NAME or TABLE[0]")
    files = sorted((root / ENGINE).rglob(f"{parts['module'] or '*'}.py"))
    sources = {file: file.read_text(encoding="utf-8") for file in files}
    found = [
        (file, node)
        for file, source in sources.items()
        if parts["name"] in source
        for name, node in _assignments(source)
        if name == parts["name"]
    ]
    if not found:
        raise ValueError(f"no module under {ENGINE} sets {label}")
    if len(found) > 1:
        choices = " or ".join(f"{file.stem}.{parts['name']}" for file, _ in found)
        raise ValueError(f"several modules set {label}; write {choices}")
    [(file, node)] = found
    node = _literal(node, parts["index"], label)
    columns = node.col_offset, node.end_col_offset
    return Constant(label, file.relative_to(root), ast.literal_eval(node), node.lineno, columns)


def values_to_try(constant: Constant, given: str) -> list[float]:
    """Those given, with commas between them, or else one on each side of the present value."""
    value, kind = constant.value, type(constant.value)
    if given:
        try:
            return [kind(word) for word in given.split(",")]
        except ValueError:
            raise ValueError(f"{constant.label} takes {kind.__name__}s, not {given}") from None
    step = max(1, round(STEP * value)) if kind is int else STEP * (abs(value) or 1.0)
    return [kind(f"{value + sign * step:.6g}") for sign in (-1, 1)]


def overwrite(label: str, value: float, root: Path) -> None:
    constant = find(label, root)
    lines = (root / constant.file).read_bytes().splitlines(keepends=True)
    old, (start, end) = lines[constant.line - 1], constant.columns
    lines[constant.line - 1] = old[:start] + repr(value).encode() + old[end:]
    (root / constant.file).write_bytes(b"".join(lines))
