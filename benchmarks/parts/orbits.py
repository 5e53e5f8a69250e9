"""`solve_second_order` and `solve_ivp` beside compiled DOP853 at equal error, on orbits."""

from functools import cache, partial
from typing import Any

import numba
import numpy as np

import nordsieck

from ..orbits import ORBITS, Orbit
from ..problem import compiled
from ..racing import callbacks, head_to_head
from ..racing.head_to_head import own_entrant, race_of
from ..racing.lineup import DOP853
from ..request import Request

QUICK_ORBITS = slice(1, None, 3)


@cache
def _counted_acceleration(orbit: Orbit) -> Any:
    acceleration, count_call = compiled(orbit.acceleration), callbacks.count_native_call

    @numba.njit(error_model="numpy")
    def fun(t: float, q: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
        count_call()
        acceleration(t, q, v, out)

    return fun


DIRECT = own_entrant(
    "solve_second_order",
    nordsieck.solve_second_order,
    lambda orbit: (_counted_acceleration(orbit), orbit.t_span, *np.split(orbit.y0, 2)),
)
FIRST_ORDER = own_entrant(
    "solve_ivp",
    nordsieck.solve_ivp,
    lambda orbit: (callbacks.on_arrays(orbit), orbit.t_span, orbit.y0),
)
RACE = race_of("orbits", DIRECT, DOP853, FIRST_ORDER, per_decade=4)
RECORDS = head_to_head.RECORDS
figures, render = partial(head_to_head.figures, RACE), head_to_head.render


def measure(request: Request) -> list[Any]:
    if request.quick:
        return head_to_head.run(RACE._replace(per_decade=1), ORBITS[QUICK_ORBITS])
    return head_to_head.run(RACE, ORBITS)
