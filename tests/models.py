"""Small models that several test files use."""

import numpy as np
from numba import njit

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
ROBERTSON_AT_40 = [0.71582707, 9.185535e-6, 0.28416375]


def decay(t, y):
    return -y


def oscillator(t, y):
    return [y[1], -y[0]]


def robertson(t, y):
    slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
    return back - slow, slow - back - fast, fast


def robertson_jacobian(t, y):
    return np.array(
        [
            [-0.04, 1e4 * y[2], 1e4 * y[1]],
            [0.04, -1e4 * y[2] - 6e7 * y[1], -1e4 * y[1]],
            [0.0, 6e7 * y[1], 0.0],
        ]
    )


def van_der_pol(t, y, mu=1000.0):
    return y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]


@njit
def compiled_oscillator(t, y):
    return y[1], -y[0]


compiled_robertson = njit(robertson)


def event(function, **attributes):
    vars(function).update(attributes)
    return function
