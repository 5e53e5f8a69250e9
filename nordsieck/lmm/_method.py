"""Linear multistep methods for y' = f(t, y), and their classical families."""

from fractions import Fraction

from ._formula import Formula
from ._numbers import as_count
from ._polynomial import Polynomial, X, binomial, padded
from ._stability import LinearStability

HIGHEST_A_STABLE_ORDER = 2


class Method(Formula, LinearStability):
    """The linear multistep method Σ α_j y_{n+j} = h Σ β_j f_{n+j}, j = 0, ..., k.

    Methods are immutable, and equal when their coefficients are. A factor that ρ and σ share is
    kept: its roots belong to the recurrence and count in every question of stability.

    Parameters
    ----------
    alpha, beta : sequence
        k + 1 coefficients each, oldest first; both are divided by α_k. They may be integers,
        fractions, strings such as ``"5/12"``, or floats. A float is read as the short decimal or
        fraction that it rounds, so ``0.1`` is 1/10 and ``5/12`` is 5/12. A fraction of more than
        about 14 digits in all cannot be recovered from a float.
    name : str, optional
        A label for pictures.

    Examples
    --------
    >>> trapezoidal = Method([-1, 1], ["1/2", "1/2"])
    >>> print(trapezoidal)
    y[n+1] - y[n] = h (1/2 f[n+1] + 1/2 f[n])
    >>> trapezoidal.order, trapezoidal.error_constant, trapezoidal.is_a_stable
    (2, Fraction(-1, 12), True)
    """

    _derivative = 1

    @property
    def is_convergent(self) -> bool:
        """Whether the method is consistent and zero-stable."""
        return self.is_consistent and self.is_zero_stable

    @property
    def first_dahlquist_barrier(self) -> int:
        """The highest order of a zero-stable method with this k and this sign of β_k.

        It is k if β_k ≤ 0, and otherwise k + 1 for odd k and k + 2 for even k.
        """
        return self.steps if self.beta[-1] <= 0 else self.steps + 2 - self.steps % 2

    @property
    def second_dahlquist_barrier(self) -> int:
        """The highest order of an A-stable method: 2 if this one is implicit, 0 if explicit."""
        return 0 if self.is_explicit else HIGHEST_A_STABLE_ORDER

    @property
    def nordsieck_vector(self) -> tuple[Fraction, ...]:
        """The vector l_0, ..., l_p that corrects the array of h^j y^(j)/j!, with l_0 = 1.

        An explicit method has l_0 = 0 and is scaled to l_1 = 1. A method whose order is below its
        number of steps has no Nordsieck form, and raises ValueError.
        """
        order = self.order
        oldest = next(j for j in range(self.steps + 1) if self.alpha[j] or self.beta[j])
        if order < max(self.steps - oldest, 1):
            raise ValueError(
                f"a Nordsieck form needs an order of at least the number of steps, {self.steps}, "
                f"but the order is {order}"
            )
        # A correction adds Λ(i) = Σ l_j i^j to the value predicted i steps later. These responses
        # have the generating function Σ β_{k−j} w^j/(1 − w)^{p+1}.
        response = Polynomial([0])
        for j, beta in enumerate(reversed(self.beta)):
            response += binomial(X + order - j, order) * beta
        l = padded(response, order + 1)
        return tuple(entry / (l[0] or l[1]) for entry in l)


def adams_bashforth(k: int) -> Method:
    """Derive the explicit Adams method with k steps and order k.

    Parameters
    ----------
    k : int
        The number of steps, at least 1. One step gives Euler's method.

    Returns
    -------
    Method
    """
    k = as_count(k, "k", 1)
    return Method.from_rho([0] * (k - 1) + [-1, 1], explicit=True, name=f"AB{k}")


def adams_moulton(k: int) -> Method:
    """Derive the implicit Adams method with k steps and order k + 1.

    Parameters
    ----------
    k : int
        The number of past values of f. 1 gives the trapezoidal rule. 0 gives the implicit Euler
        method, which still takes one step.

    Returns
    -------
    Method
    """
    k = as_count(k, "k", 0)
    if k == 0:
        return bdf(1)
    return Method.from_rho([0] * (k - 1) + [-1, 1], name=f"AM{k}")


def bdf(k: int) -> Method:
    """Derive the backward differentiation formula with k steps and order k.

    Parameters
    ----------
    k : int
        The number of steps, at least 1. The formula is zero-stable up to 6.

    Returns
    -------
    Method
    """
    k = as_count(k, "k", 1)
    rho, difference = Polynomial([0]), Polynomial([1])
    for j in range(1, k + 1):  # Σ ∇^j y/j = h·f, so ρ = Σ ζ^{k−j}·(ζ − 1)^j/j
        difference *= X - 1
        rho = rho * X + difference / j
    return Method(rho.coef, [0] * k + [1], name=f"BDF{k}")


def nystrom(k: int) -> Method:
    """Derive the explicit method y_{n+k} − y_{n+k−2} = h Σ β_j f_{n+j} of order k.

    Parameters
    ----------
    k : int
        The number of steps, at least 2. Two steps give the leapfrog rule.

    Returns
    -------
    Method
    """
    k = as_count(k, "k", 2)
    return Method.from_rho([0] * (k - 2) + [-1, 0, 1], explicit=True, name=f"Nyström {k}")


def milne_simpson(k: int) -> Method:
    """Derive the implicit method y_{n+k} − y_{n+k−2} = h Σ β_j f_{n+j} of order k + 1.

    Parameters
    ----------
    k : int
        The number of steps, at least 2. Two steps give Simpson's rule, which has order 4.

    Returns
    -------
    Method
    """
    k = as_count(k, "k", 2)
    return Method.from_rho([0] * (k - 2) + [-1, 0, 1], name=f"Milne–Simpson {k}")
