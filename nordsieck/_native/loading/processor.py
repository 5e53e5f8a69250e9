"""Machine code for the processor that is here, and linking it into this process."""

import os
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

FULL_EFFORT = 3  # LLVM's level of code generation


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@cache
def host() -> Processor:
    """As it is, or as numba is told to take it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    try:
        features = "" if name.lower() == "generic" else llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not tell
        features = ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features += ",-avx"  # and so all that builds on it
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    if name == "znver1":  # it is slow at the `vzeroupper` around each call, and has no use for it
        features += ",-vzeroupper"
    return Processor(llvm.get_process_triple(), name, features)


def target_machine(effort: int) -> Any:
    triple, name, features = host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=effort, jit=True)


def typical_machine() -> Any:
    """What modules are optimised for. It has no system, whose own routines LLVM might call."""
    family = host().triple.partition("-")[0]
    target = llvm.Target.from_triple(f"{family}-unknown-unknown")
    return target.create_target_machine("x86-64-v3" if family == "x86_64" else "", opt=FULL_EFFORT)


def object_code(bitcode: bytes) -> bytes:
    machine, tidying = target_machine(FULL_EFFORT), llvm.create_new_module_pass_manager()
    # The casts in an older LLVM's bitcode mean nothing to a newer, but would slow a step by 13%.
    tidying.add_instruction_combine_pass()
    with llvm.create_context() as context, llvm.parse_bitcode(bitcode, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        tidying.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
        return machine.emit_object(module)


@cache
def _linker() -> Any:
    empty = llvm.parse_assembly("")
    empty.triple = host().triple
    return llvm.create_mcjit_compiler(empty, target_machine(FULL_EFFORT))


def link(code: bytes, symbols: list[str]) -> list[int]:
    """Load object code for the rest of the process, and return the addresses of these."""
    linker = _linker()
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    return [linker.get_function_address(symbol) for symbol in symbols]
