"""Predictor-corrector pairs."""

from fractions import Fraction as F

import numpy as np
import pytest

from nordsieck import lmm

MODES = ["PEC", "PECE", "P(EC)^2", "P(EC)^2E", "P(EC)^3E"]


def adams_pair(order, mode="PECE"):
    return lmm.PredictorCorrector(lmm.adams_bashforth(order), lmm.adams_moulton(order - 1), mode)


def test_euler_with_the_trapezoidal_rule_is_heuns_method():
    heun = lmm.PredictorCorrector(lmm.adams_bashforth(1), lmm.adams_moulton(1))
    z = -0.3 + 0.7j
    assert heun.roots(z) == pytest.approx([1 + z + z * z / 2])
    assert (heun.order, heun.error_constant, heun.real_stability_limit) == (2, F(1, 6), -2)
    assert heun.is_convergent
    assert heun.is_strongly_stable
    assert (heun.is_a_stable, heun.is_l_stable, heun.stability_angle) == (False, False, 0)


@pytest.mark.parametrize(
    ("mode", "limits"),
    [
        ("PEC", [2 / 3, 0.5, 0.16, 0.0009]),
        ("P(EC)^2", [1, 1.47, 0.88, 0.078]),
        ("PECE", [1, 2, 1.28, 0.12]),
    ],
)
def test_real_limits_of_adams_pairs(mode, limits):
    found = [-adams_pair(order, mode).real_stability_limit for order in (1, 2, 4, 12)]
    assert found == pytest.approx(limits, rel=0.04)


@pytest.mark.parametrize("mode", MODES)
def test_largest_root_is_the_growth_of_a_run(mode):
    pair = lmm.PredictorCorrector(lmm.nystrom(3), lmm.bdf(2), mode)
    z = -1.1 + 0.8j
    y = lmm.integrate(pair, lambda t, y: z * y, (0, 200), 1.0, h=1).y
    assert y[-1] / y[-2] == pytest.approx(pair.roots(z)[0], rel=1e-6)


@pytest.mark.parametrize(("mode", "order"), list(zip(MODES, [2, 2, 3, 3, 4], strict=True)))
def test_each_correction_gains_an_order(mode, order):
    pair = lmm.PredictorCorrector(lmm.adams_bashforth(1), lmm.adams_moulton(4), mode)
    assert pair.order == order
    seen = lmm.observed_order(pair, lambda t, y: -y * y, (0, 1), 1.0, 0.5, steps=160)
    assert seen == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("mode", MODES)
def test_error_constant_predicts_the_global_error(mode):
    pair = lmm.PredictorCorrector(lmm.adams_bashforth(1), lmm.adams_moulton(2), mode)
    h = 1 / 500
    error = np.e - lmm.integrate(pair, lambda t, y: y, (0, 1), 1.0, h).y[-1]
    assert error == pytest.approx(float(pair.error_constant) * h**pair.order * np.e, rel=0.03)


def test_milne_constants():
    assert adams_pair(2).milne_constant == F(-1, 6)
    assert adams_pair(4).milne_constant == F(-19, 270)
    milne = lmm.Method.from_rho([-1, 0, 0, 0, 1], explicit=True)
    assert lmm.PredictorCorrector(milne, lmm.milne_simpson(2)).milne_constant == F(-1, 29)
    with pytest.raises(ValueError, match="one order"):
        _ = lmm.PredictorCorrector(milne, lmm.bdf(2)).milne_constant


def test_locus_has_a_continuous_branch_for_each_evaluation():
    pair = adams_pair(3)
    locus = pair.boundary_locus(401)
    assert locus.shape == (401, 2)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 401))
    misses = abs(pair.roots(locus) - circle[:, None, None]).min(axis=-1)
    assert misses[1:-1].max() < 1e-10
    assert locus[0] == pytest.approx([0, -2.4])  # 1 is a triple root there, so compare z instead
    assert abs(np.diff(locus, axis=0)).max() < 0.2


def test_modes_are_read_in_any_spelling():
    for spelling in ("PECECE", "p(ec)^2 e", "P(EC)²E", "P(EC)2E"):
        assert adams_pair(2, spelling) == adams_pair(2, "P(EC)^2E")
    assert adams_pair(2, "P(EC)^1").mode == "PEC"
    assert str(adams_pair(1)).splitlines()[::2] == ["PECE", "C: y[n+1] - y[n] = h (f[n+1])"]


@pytest.mark.parametrize("mode", ["", "PE", "P(EC)^0E", "P(EC)^mE", "P(EC)^E", "ECP"])
def test_invalid_modes(mode):
    with pytest.raises(ValueError, match="mode must be"):
        adams_pair(2, mode)


def test_invalid_members():
    with pytest.raises(ValueError, match="predictor must be explicit"):
        lmm.PredictorCorrector(lmm.bdf(2), lmm.bdf(2))
    with pytest.raises(ValueError, match="corrector must be implicit"):
        lmm.PredictorCorrector(lmm.nystrom(2), lmm.nystrom(2))
    with pytest.raises(TypeError, match="Method"):
        lmm.PredictorCorrector(lmm.stormer_verlet(), lmm.bdf(2))
