"""The events that have not reached the end of the step, as a binary heap by how far they are."""

from ..._native.datatypes import Ints, Pointer, Struct
from ..._native.kernels import cold_kernel, kernel
from .event import Event


class Queue(Struct):
    members: Pointer[Event]
    heap: Ints  # indices of members
    length: int
    direction: float  # of time


@kernel
def _precedes(queue: Queue, j: int, k: int) -> bool:
    """At one time, a search goes first, since it may yet find a root there."""
    first, second = queue.members[j], queue.members[k]
    if first.t != second.t:
        return (second.t - first.t) * queue.direction > 0.0
    return j < k if first.is_root == second.is_root else second.is_root


@cold_kernel
def push(queue: Queue, k: int) -> None:
    heap, place = queue.heap, queue.length
    queue.length += 1
    while place > 0 and _precedes(queue, k, heap[(place - 1) >> 1]):
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = k


@cold_kernel
def pop(queue: Queue) -> int:
    queue.length -= 1
    heap, length = queue.heap, queue.length
    first, last, place = heap[0], heap[length], 0
    while 2 * place + 1 < length:
        child = 2 * place + 1
        if child + 1 < length and _precedes(queue, heap[child + 1], heap[child]):
            child += 1
        if not _precedes(queue, heap[child], last):
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return first
