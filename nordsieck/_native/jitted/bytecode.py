"""A rewrite that lets numba compile the result of a SciPy-style function well."""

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
