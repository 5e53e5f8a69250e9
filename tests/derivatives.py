"""Three ways to the derivatives of a run."""

import numpy as np
from numpy.testing import assert_allclose

from nordsieck import solve_adjoint, solve_ivp

FINE = {"rtol": 1e-9, "atol": 1e-11}


def central(fun, span, y0, p, step=1e-5, **options):
    """By p and then by y0: shaped (state, variable, time)."""
    x, options = np.r_[p, y0].astype(float), options | {"rtol": 1e-13, "atol": 1e-14}

    def y(x):
        result = solve_ivp(fun, span, x[len(p) :], args=(x[: len(p)],), **options)
        assert result.success, result.message
        return result.y

    moves = np.diag(step * np.where(x, abs(x), 1.0))
    return np.stack([(y(x + move) - y(x - move)) / (2 * move.sum()) for move in moves], axis=1)


def forward(fun, span, y0, p, **options):
    given = {"args": (np.array(p, float),), "sensitivity": ("p", "y0")} | FINE | options
    result = solve_ivp(fun, span, y0, **given)
    assert result.success, result.message
    return np.concatenate([result.dy_dp, result.dy_dy0], axis=1)


def backward(fun, span, y0, p, weights, **options):
    _, pullback = solve_adjoint(fun, span, y0, args=(np.array(p, float),), **FINE | options)
    return np.concatenate(pullback(weights))


def assert_all_agree(*problem, within=2e-5, jit=True, **options):
    expected = central(*problem, jit=True, **options)
    sizes = abs(expected).max(axis=(0, 2), keepdims=True) + 1e-3
    found = forward(*problem, jit=jit, **options)
    assert_allclose(found / sizes, expected / sizes, rtol=0, atol=within)
    weights = np.random.default_rng(0).normal(size=expected[:, 0].shape)
    gradient = backward(*problem, weights, jit=jit, **options) / sizes.ravel()
    reference = np.einsum("it,ijt->j", weights, expected / sizes)
    assert_allclose(gradient, reference, rtol=0, atol=within * abs(weights).sum())
