"""Two rewrites that let numba compile the lists in SciPy-style functions well."""

import dis
from itertools import pairwise
from types import CodeType


def returning_tuples(code: CodeType) -> CodeType:
    """Turn ``return [a, b]`` into ``return (a, b)``, which numba does not allocate.

    Only if every return is such a list, of one length. The engine reads either alike.
    """
    pairs = pairwise(dis.get_instructions(code))
    returns = [pair for pair in pairs if pair[1].opname.startswith("RETURN")]
    if len({made.arg for made, _ in returns}) != 1 or any(
        made.opname != "BUILD_LIST" or end.opname != "RETURN_VALUE" or end.is_jump_target
        for made, end in returns
    ):
        return code
    bytecode = bytearray(code.co_code)
    for made, _ in returns:
        bytecode[made.offset] = dis.opmap["BUILD_TUPLE"]
    return code.replace(co_code=bytes(bytecode))


def with_float_lists(code: CodeType) -> CodeType:
    """Turn ``[0, 0]`` into ``[0, 0.0]``. Numba would cut whatever is stored in it to an integer."""
    bytecode, constants = bytearray(code.co_code), list(code.co_consts)
    for load, use in pairwise(dis.get_instructions(code)):
        if load.opname not in ("LOAD_CONST", "LOAD_SMALL_INT") or (load.arg or 0) > 0xFF:
            continue
        value = load.argval
        if use.opname == "BUILD_LIST" and use.arg and type(value) is int:
            replacement: object = float(value)
        elif use.opname == "LIST_EXTEND" and all(type(item) in (int, float) for item in value):
            replacement = tuple(map(float, value))
        else:
            continue
        if len(constants) <= 0xFF:
            bytecode[load.offset : load.offset + 2] = dis.opmap["LOAD_CONST"], len(constants)
            constants.append(replacement)
    return code.replace(co_code=bytes(bytecode), co_consts=tuple(constants))
