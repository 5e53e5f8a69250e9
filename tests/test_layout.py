"""The package is laid out as its map in the manual says, and imports run down that map."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import nordsieck
from nordsieck._native.loading import stamp

PACKAGE = Path(nordsieck.__file__).parent
MANUAL = (Path(__file__).parent.parent / "docs" / "engine.md").read_text("utf-8")
MAP = re.findall(r"^\| `([\w/.]+)` \|", MANUAL.split("### The map")[1].split("###")[0], re.M)
FILES = {
    ".".join(["nordsieck", *path.relative_to(PACKAGE).with_suffix("").parts]): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py" or ast.parse(path.read_text("utf-8")).body[1:]
}


def place(module):
    path = FILES[module].relative_to(PACKAGE).as_posix()
    [row] = [k for k, entry in enumerate(MAP) if path.startswith(entry)]
    return row


def imports(module):
    """The full names of what it imports, with a package's own code under ``__init__``."""
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                names = f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", f"{base}.__init__"
                yield next((name for name in names if name in FILES), base)


GRAPH = {module: {name for name in imports(module) if name in FILES} for module in FILES}


def test_the_map_has_a_row_for_every_file_and_no_other():
    assert {place(module) for module in FILES} == set(range(len(MAP)))


def test_imports_run_down_the_map():
    edges = [(module, target) for module, targets in GRAPH.items() for target in targets]
    assert len(edges) > len(FILES)
    assert [(a, b) for a, b in edges if place(b) < place(a)] == []


def test_no_imports_form_a_cycle():
    assert len([*TopologicalSorter(GRAPH).static_order()]) == len(FILES)


@pytest.mark.parametrize("internals", ["llvmlite", "numba.core", "ctypes"])
def test_only_the_native_layer_touches_internals(internals):
    users = {m for m in FILES if any(name.startswith(internals) for name in imports(m))}
    assert {module.split(".")[1] for module in users} == {"_native"}


def test_the_cache_is_stamped_with_every_layer_that_is_compiled():
    folders = [entry.split("/")[0] for entry in MAP]
    assert set(folders[folders.index("_engine") :]) == set(stamp.COMPILED)
