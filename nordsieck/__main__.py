"""``python -m nordsieck``: solve three classic problems, and say how it went."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from . import solve_ivp

RTOL = 1e-9
REPEATS = 20


def _robertson(t: float, y: np.ndarray) -> tuple[float, ...]:
    slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return back - slow, slow - back - fast, fast


def _van_der_pol(t: float, y: np.ndarray) -> tuple[float, ...]:
    return y[1], 1e6 * ((1 - y[0] ** 2) * y[1] - y[0])


def _arenstorf(t: float, y: np.ndarray) -> tuple[float, ...]:
    u, v, du, dv = y
    mass = 0.012277471  # the moon's share
    earth = (1 - mass) / ((u + mass) ** 2 + v**2) ** 1.5
    moon = mass / ((u + mass - 1) ** 2 + v**2) ** 1.5
    return (
        du,
        dv,
        u + 2 * dv - earth * (u + mass) - moon * (u + mass - 1),
        v - 2 * du - (earth + moon) * v,
    )


class _Example(NamedTuple):
    name: str
    fun: Callable[..., Any]
    end: float
    y0: list[float]
    reference: list[float]
    scale: float  # below which a component's error counts absolutely


# The first two references are from Mazzia and Magherini's Test Set for IVP Solvers (2008).
# The orbit is periodic.
_ORBIT = [0.994, 0.0, 0.0, -2.0015851063790825]
_EXAMPLES = [
    _Example(
        "Robertson",
        _robertson,
        1e11,
        [1, 0, 0],
        [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505],
        1e-4,
    ),
    _Example(
        "van der Pol", _van_der_pol, 2.0, [2, 0], [1.706167732170483, -0.8928097010247975], 1.0
    ),
    _Example("Arenstorf orbit", _arenstorf, 17.065216560157964, _ORBIT, _ORBIT, 1.0),
]


def _report(example: _Example) -> str:
    seconds = []
    for _ in range(REPEATS):  # the first run compiles
        began = perf_counter()
        result = solve_ivp(
            example.fun,
            (0, example.end),
            example.y0,
            rtol=RTOL,
            atol=RTOL * example.scale,
            jit=True,
        )
        seconds.append(perf_counter() - began)
    if not result.success:
        raise SystemExit(f"{example.name}: {result.message}")
    errors = abs(result.y[:, -1] - example.reference) / (example.scale + np.abs(example.reference))
    digits, stats = -np.log10(errors.max()), result.stats
    counts = f"{stats.steps:8}{stats.switches:10}"
    return f"{example.name:18}{digits:14.1f}{counts}{1e3 * min(seconds):9.2f} ms"


def _main() -> None:
    print(f"{f'rtol = {RTOL:g}':18}{'correct digits':>14}{'steps':>8}{'switches':>10}{'time':>12}")
    for example in _EXAMPLES:
        print(_report(example), flush=True)


if __name__ == "__main__":
    _main()
