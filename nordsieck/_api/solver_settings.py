"""Refusing an assignment to a `Solver` that looks like a setting, since it would be ignored."""

from difflib import get_close_matches

from .._host.input.options import RULES

_ADVICE = {
    **dict.fromkeys((*RULES, "fun", "method", "events"), "Make a new solver with it."),
    **dict.fromkeys(
        ("t", "t0", "y", "y0", "t_bound", "args"), "Call `reset(t0, y0, t_bound, args)` instead."
    ),
}
MISSPELT = 0.85  # the likeness to one of those at which a name is taken for it


def _is_writable(kind: type, name: str) -> bool:
    """Whether a class, in effect a subclass, has declared it so."""
    member = getattr(kind, name, None)
    return member.fset is not None if isinstance(member, property) else hasattr(kind, name)


def refuse_if_setting(solver: object, name: str) -> None:
    if (name in vars(solver) and name not in _ADVICE) or _is_writable(type(solver), name):
        return
    if meant := get_close_matches(name, _ADVICE, 1, MISSPELT):
        raise AttributeError(f"`{name}` of a Solver cannot be set. {_ADVICE[meant[0]]}")
