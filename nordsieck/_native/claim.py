"""The right to use a solver, which one call at a time has, in Python or in compiled code.

Python takes it by deleting a slot, which is atomic, and gives it back by assigning to the slot.
That is far quicker than a lock. It also leaves Ctrl-C no moment at which to strand the claim, as
a call of a function that released it would.

Compiled code has no GIL, and raises a flag instead. Each side marks its own place first and then
looks at the other's, so they cannot both succeed.
"""

from threading import RLock, get_ident
from typing import Any

from .datatypes import INT, Ints, Isolated
from .kernels import entry_point, instruction, kernel
from .loading.loader import build
from .memory import address_of

IN_USE = (
    "This solver is already running, in another thread or around this callback. "
    "Give each thread its own copy."
)


class Loan(Isolated):
    """What compiled code is given with a solver."""

    flag: Ints  # points to the next field
    is_running: int
    is_free: Ints  # the slot of the `Claim`, which is null while Python has it
    args: int  # the address of the boxed ``args``
    args_code: int  # stands for their types; zero once Python has replaced them


@instruction
def _swap(builder: Any, word: Ints, value: int) -> int:
    return builder.atomic_rmw("xchg", builder.bitcast(word, INT.as_pointer()), value, "seq_cst")


@instruction
def _read_in_order(builder: Any, word: Ints) -> int:
    builder.fence("seq_cst")
    return builder.load_atomic(builder.bitcast(word, INT.as_pointer()), "seq_cst", 8)


@kernel
def give_back(loan: Loan) -> None:
    _swap(loan.flag, 0)


@kernel
def try_to_take(loan: Loan) -> bool:
    if _swap(loan.flag, 1):
        return False
    if _read_in_order(loan.is_free):
        return True
    give_back(loan)
    return False


@entry_point
def _is_running(loan: Loan) -> bool:
    return _read_in_order(loan.flag) != 0


class _Slot:
    """With only one slot, it comes straight after the header."""

    __slots__ = ("is_free",)
    is_free: bool


class Claim(_Slot):
    """Follow ``take()`` at once with ``try:`` and ``finally: claim.is_free = True``."""

    __slots__ = ("holder", "loan", "queue")

    def __init__(self) -> None:
        self.is_free, self.holder = True, 0  # the thread that took it last
        self.loan: Loan | None = None
        self.queue = RLock()  # for calls that only read, and so may as well wait for each other

    def take(self) -> None:
        thread = get_ident()
        try:
            del self.is_free
        except AttributeError:
            raise RuntimeError(IN_USE) from None
        self.holder = thread
        if self.loan is not None:
            try:
                if build(_is_running).call(address_of(self.loan)):
                    raise RuntimeError(IN_USE)
            except BaseException:
                self.is_free = True
                raise

    def lend(self) -> Loan:
        """Let compiled code compete for it from now on. The caller must have it."""
        if self.loan is None:
            loan = Loan(is_free=id(self) + object.__basicsize__)
            loan.flag = address_of(loan) + Loan.is_running.offset  # type: ignore[attr-defined]
            self.loan = loan
        return self.loan
