"""Multistep methods for q'' = f(q)."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ._exact import roots_in_disc
from ._formula import Formula
from ._polynomial import Polynomial, X, common_factor


class SecondOrderMethod(Formula):
    """The multistep method Σ α_j q_{n+j} = h² Σ β_j f(q_{n+j}) for q'' = f(q).

    A symmetric, s-stable method keeps the energy of a Hamiltonian system without drift over very
    long times.

    Parameters
    ----------
    alpha, beta : sequence
        k + 1 ≥ 3 coefficients each, oldest first, in any of the forms that `Method` takes.
    name : str, optional
        A label for pictures.

    Examples
    --------
    >>> numerov = SecondOrderMethod.from_rho([1, -2, 1])
    >>> print(numerov)
    q[n+2] - 2 q[n+1] + q[n] = h^2 (1/12 f[n+2] + 5/6 f[n+1] + 1/12 f[n])
    """

    _derivative = 2

    @property
    def is_zero_stable(self) -> bool:
        """Whether the roots of ρ have |ζ| ≤ 1 and are at most double where |ζ| = 1."""
        repeated = common_factor(self.rho, self.rho.deriv())
        return roots_in_disc((self.rho // repeated).coef) and roots_in_disc(repeated.coef)

    @property
    def is_convergent(self) -> bool:
        """Whether the method is consistent and zero-stable."""
        return self.is_consistent and self.is_zero_stable

    @property
    def is_symmetric(self) -> bool:
        """Whether α_j = α_{k−j} and β_j = β_{k−j}, which makes the method reversible."""
        return self.alpha == self.alpha[::-1] and self.beta == self.beta[::-1]

    @property
    def is_s_stable(self) -> bool:
        """Whether, besides a double root at 1, all roots of ρ are simple and on the unit circle."""
        rest, remainder = divmod(self.rho, (X - 1) ** 2)
        if any(remainder.coef) or rest(1) == 0:
            return False
        # Roots in the disc whose product has modulus 1 are all on the circle.
        return abs(rest.coef[0]) == 1 and roots_in_disc(rest.coef)

    @property
    def stability_limit(self) -> float:
        """The hω below which solutions of q'' = −ω²q stay bounded: positive, inf, or 0.

        For a symmetric method its square is the end of the interval of periodicity.
        """
        return math.sqrt(abs(self._characteristic.real_limit)) if self.is_zero_stable else 0.0

    def roots(self, z: Any = 0) -> np.ndarray:
        """Return the characteristic roots on q'' = λq.

        Parameters
        ----------
        z : complex or array_like, optional
            The product h²λ, which is −(hω)² for an oscillator.

        Returns
        -------
        ndarray
            Complex roots along a new last axis, largest first.
        """
        return self._characteristic.roots(z)


def stormer_verlet() -> SecondOrderMethod:
    """Derive the Störmer–Verlet method q_{n+2} − 2q_{n+1} + q_n = h² f_{n+1}, of order 2.

    Returns
    -------
    SecondOrderMethod
    """
    return SecondOrderMethod.from_rho([1, -2, 1], explicit=True, name="Störmer–Verlet")


def symmetric8() -> SecondOrderMethod:
    """Derive an explicit, symmetric, s-stable method with 8 steps and order 8.

    Its ρ is (ζ − 1)²(ζ⁶ + 2ζ⁵ + 3ζ⁴ + 3.5ζ³ + 3ζ² + 2ζ + 1).

    Returns
    -------
    SecondOrderMethod
    """
    rho = (X - 1) ** 2 * Polynomial([1, 2, 3, Fraction(7, 2), 3, 2, 1])
    return SecondOrderMethod.from_rho(rho.coef, explicit=True, name="Symmetric 8")
