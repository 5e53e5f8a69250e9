"""An entry point and all that it calls, as one optimised LLVM module.

The module names no processor and no system. It needs only C's mathematics and CPython's stable
interface, so neither numba nor this version of Python need be there when it runs.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from ..loading.processor import typical_machine
from .definitions import define_declared, kernel_flags, translate
from .numba_types import declared_signature
from .python_entry import python_entries
from .settings import numba_settings


class _Parts(JITCodeLibrary):
    """Collects what numba translates, and leaves the rest to us."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.texts: list[str] = []
        self.helpers: dict[Any, None] = {}  # the libraries of `max` and the like, in order

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.helpers[library] = None


def _linked(texts: list[str], helpers: list[str]) -> Any:
    whole, *parts = map(llvm.parse_assembly, texts + helpers)
    for k, part in enumerate(parts, 1):
        for function in part.functions if k >= len(texts) else ():
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # two helpers may hold the same one
        whole.link_in(part)
    return whole


def _optimise(module: Any, exported: list[str]) -> None:
    for value in *module.functions, *module.global_variables:
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    machine = typical_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    module.verify()


def compile_module(function: Callable[..., Any], symbols: list[str]) -> bytes:
    """The bitcode. ``symbols`` name the function, and then its two entries from Python."""
    with numba_settings(DISABLE_JIT=0, DEBUGINFO_DEFAULT=0, BOUNDSCHECK=None, FULL_TRACEBACKS=0):
        define_declared()
        parts, signature = _Parts(symbols[0]), declared_signature(function)
        descriptor = translate(function, signature, kernel_flags(), parts, ["noinline"]).fndesc
        parts.add_ir_module(python_entries(cpu_target.target_context, descriptor, *symbols[1:]))
        module = _linked(parts.texts, [library.get_llvm_str() for library in parts.helpers])
        module.get_function(descriptor.mangled_name).name = symbols[0]
        _optimise(module, symbols)
        return module.as_bitcode()
