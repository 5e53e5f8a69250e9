"""Who runs in which race, and on which problems."""

from collections.abc import Callable
from functools import partial
from importlib import metadata

import nordsieck

from ..problem import Problem
from . import cvode, lsode, sundials, with_numba, with_python
from .callbacks import bare_compiled_call, bare_python_call
from .entrant import Entrant, Race

OURS = "nordsieck"


def _always(problem: Problem) -> bool:
    return True


def _dense(problem: Problem) -> bool:
    return problem.structure == "dense"


def _dense_or_banded(problem: Problem) -> bool:
    return problem.structure != "sparse"


def _nonstiff(problem: Problem) -> bool:
    return problem.family == "adams"


def _stiff_and(suits: Callable[[Problem], bool]) -> Callable[[Problem], bool]:
    return lambda problem: problem.family == "bdf" and suits(problem)


def _in_package(what: str, package: str) -> Callable[[], str]:
    return lambda: f"{what}, in {package} {metadata.version(package)}"


def _ours(prepare: Callable) -> Entrant:
    return Entrant(OURS, prepare, _always, lambda: nordsieck.__version__)


def _cyrk(method: str, suits: Callable[[Problem], bool]) -> Entrant:
    prepare, source = partial(with_numba.cyrk, method), _in_package("C++", "CyRK")
    return Entrant(f"CyRK {method}", prepare, suits, source, f"Run `{_PIP} CyRK`.")


def _scipy(method: str, suits: Callable[[Problem], bool]) -> Entrant:
    prepare = partial(with_python.scipy_solve_ivp, method)
    source = _in_package("`solve_ivp`", "SciPy")
    return Entrant(f"SciPy {method}", prepare, suits, source, _GET_SCIPY)


_PIP = ".venv-bench/bin/pip install"
_GET_SCIPY = "Run `make bench`, which installs a SciPy that has it."
_GET_LSODE = (
    "Install GNU Octave (on Debian, the package `octave`), or set `LIBOCTAVE` to its library."
)
_GET_LSODA = f"Install CMake and compilers for C++ and Fortran, then run `{_PIP} numbalsoda`."
_GET_CVODE = (
    "Run `make bench` with micromamba, mamba or conda on the `PATH`, "
    "or set `SUNDIALS_LIBDIR` to an optimised build with KLU."
)

LSODE = Entrant("LSODE", lsode.prepare, _dense_or_banded, lsode.source, _GET_LSODE)
LSODA = Entrant("LSODA", with_numba.lsoda, _dense, _in_package("C++", "numbalsoda"), _GET_LSODA)
CVODE = Entrant("CVODE", cvode.prepare, _always, sundials.source, _GET_CVODE)
DOP853 = _cyrk("DOP853", _nonstiff)
RADAU = _cyrk("Radau", _stiff_and(_dense))
VODE = Entrant("VODE", with_python.vode, _dense_or_banded, with_python.vode_source, _GET_SCIPY)
ODEINT = Entrant(
    "odeint", with_python.odeint, _dense_or_banded, _in_package("LSODA", "SciPy"), _GET_SCIPY
)
SCIPY_LSODA = _scipy("LSODA", _dense_or_banded)

RACES = (
    Race(
        "compiled",
        "Compiled f, `nordsieck.Solver`",
        _ours(with_numba.own_solver),
        (LSODE, LSODA, CVODE, DOP853, RADAU),
        bare_compiled_call,
    ),
    Race(
        "python",
        "Python f, `nordsieck.solve_ivp`",
        _ours(with_python.own_solve_ivp),
        (VODE, ODEINT, SCIPY_LSODA),
        bare_python_call,
    ),
    Race(
        "class",
        "Python f, `nordsieck.Auto` in SciPy's `solve_ivp`",
        _ours(partial(with_python.scipy_solve_ivp, nordsieck.Auto)),
        (
            SCIPY_LSODA,
            _scipy("BDF", _stiff_and(_dense_or_banded)),
            _scipy("Radau", _stiff_and(_dense_or_banded)),
            _scipy("DOP853", _nonstiff),
        ),
        bare_python_call,
        per_decade=2,  # its peers are slow
    ),
)
