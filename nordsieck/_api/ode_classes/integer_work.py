"""A stand-in for SciPy's private ``_integrator.iwork``, which scripts write to."""

from typing import Any, NoReturn

PRINTING = 2  # the entry that scripts set to -1, to silence Fortran
ABSENT = (
    "Of SciPy's private `iwork`, only writing to entry 2 is accepted. Give options to "
    "`set_integrator`; for counts of work, use a `Solver` and its `stats`."
)


class IntegerWork:
    """Nothing is printed in any case. No other entry may seem to have a meaning."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if index != PRINTING:
            raise NotImplementedError(ABSENT)

    def __getitem__(self, index: Any) -> NoReturn:
        raise NotImplementedError(ABSENT)
