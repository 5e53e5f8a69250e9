"""Plain functions to which a user has given another body for numba."""

from types import FunctionType

from numba.core.registry import cpu_target


def has_own_overload(function: FunctionType) -> bool:
    """Whether ``@overload`` has. ``@register_jitable`` uses it too, but keeps the body."""
    context = cpu_target.typing_context
    context.refresh()
    try:
        templates = context.resolve_value_type(function).templates
    except Exception:  # numba does not know it; which error says so depends on its version
        return False
    makers = [getattr(template, "_overload_func", template) for template in templates]
    return not all(maker.__qualname__.startswith("register_jitable.") for maker in makers)
