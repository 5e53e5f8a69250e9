"""Each method beside compiled Radau at equal error, on stiff problems that oscillate."""

from functools import partial
from typing import Any

import nordsieck

from ..racing import callbacks, head_to_head
from ..racing.entrant import Entrant
from ..racing.head_to_head import own_entrant, race_of
from ..racing.lineup import RADAU
from ..request import Request
from ..waves import WAVES


def _method(name: str) -> Entrant:
    return own_entrant(
        name, nordsieck.solve_ivp, lambda p: (callbacks.on_arrays(p), p.t_span, p.y0, name)
    )


RACE = race_of("waves", _method("auto"), RADAU, _method("mebdf"), _method("bdf"), per_decade=2)
RECORDS = head_to_head.RECORDS
figures, render = partial(head_to_head.figures, RACE), head_to_head.render


def measure(request: Request) -> list[Any]:
    if request.quick:
        return head_to_head.run(RACE._replace(per_decade=1), WAVES[1:])
    return head_to_head.run(RACE, WAVES)
