"""Calibration against the plain R-learner and against known gaps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.neighbors import KNeighborsRegressor

import ecb_lib as ecb
import plain
from ecb_lib.paper.calibration import fit_gap


def calibrated(data, smooth=False, **options):
    method = ecb.FullBorrowing(calibration=ecb.Calibration(smooth=smooth), **options)
    return method.fit(data).calibrated_outcomes


def test_nsw_reference_outcomes(nsw):
    outcomes = calibrated(nsw)
    assert_allclose(outcomes[:5], [1.77044, 14.05106, 3.61566, 9.18115, 5.96248], atol=1e-4)
    assert_allclose(outcomes, plain.calibrated_outcomes(nsw), atol=1e-4)


def test_the_pooled_mean_uses_the_outcome_model(draw):
    data = draw(outcome="exponential")
    expected = plain.calibrated_outcomes(data, plain.exponential)
    assert_allclose(calibrated(data, outcome_model=ecb.Exponential()), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("gap", "smooth", "found"),
    [
        (lambda x: 1 - x, False, True),
        (lambda x: 1 - x, True, True),
        (lambda x: np.sin(2 * x), True, True),
        (lambda x: np.sin(2 * x), False, False),
    ],
)
def test_a_known_gap_is_found_if_it_has_the_assumed_shape(gap, smooth, found):
    rng, n = np.random.default_rng(0), 3000
    x, external_x = rng.uniform(-2, 2, (2, n))
    y, external_y = np.array([x, external_x + gap(external_x)]) + rng.normal(0, 0.3, (2, n))
    data = ecb.HybridTrial(x, np.arange(n) % 2, y, external_x, external_y)
    error = np.sqrt(np.mean((external_y - calibrated(data, smooth) - gap(external_x)) ** 2))
    assert error < 0.1 if found else error > 0.5


def test_covariates_with_few_values_get_no_spline(draw):
    data = draw()
    data = replace(data, trial_x=data.trial_x > 0, external_x=data.external_x > 0)
    assert_allclose(calibrated(data, smooth=True), calibrated(data))


def test_smooth_calibration_follows_the_units(draw):
    data = draw()
    other = ecb.HybridTrial(
        9 * data.trial_x - 4,
        data.treated,
        1000 * data.trial_y + 5,
        9 * data.external_x - 4,
        1000 * data.external_y + 5,
    )
    assert_allclose(calibrated(other, True), 1000 * calibrated(data, True) + 5, 1e-6)


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), risk=st.floats(0, 1))
def test_calibrated_risks_stay_between_0_and_1(draw, seed, risk):
    data = draw(controls=80, outcome="binary")
    outcomes = calibrated(replace(data, external_y=np.random.default_rng(seed).random(40) < risk))
    assert ((outcomes >= 0) & (outcomes <= 1)).all()


@pytest.mark.parametrize("shift", [-1.0, 1.5])
def test_calibrated_risks_take_the_mean_of_the_trial_controls(shift):
    """With one binary covariate the models are saturated, so this holds exactly in each group."""
    rng, n = np.random.default_rng(0), 400
    x, external_x = rng.random((2, n)) < 0.5
    y, external_y = rng.random((2, n)) < expit([x - 0.5, shift - 2.0 * external_x])
    treated = np.arange(n) % 2 == 0
    outcomes = calibrated(ecb.HybridTrial(x, treated, y, external_x, external_y))
    for level in False, True:
        risk = y[~treated & (x == level)].mean()
        assert outcomes[external_x == level].mean() == pytest.approx(risk, abs=1e-6)


def test_smooth_calibration_refuses_a_binary_outcome(draw):
    with pytest.raises(ecb.DataError, match="not for binary"):
        calibrated(draw(outcome="binary"), smooth=True)


def test_calibration_without_overlap_warns(draw):
    data = draw()
    with pytest.warns(ecb.DataWarning, match="gap between them cannot be estimated"):
        calibrated(replace(data, external_x=data.external_x + 10))


def test_the_pooled_mean_is_cross_fitted(draw):
    """One neighbour repeats its own outcomes. In its own fold it would leave no gap to find."""
    data = draw(controls=200, external=200, covariates=1)
    shifted = replace(data, external_y=data.external_y + 3)
    outcomes = calibrated(shifted, outcome_model=KNeighborsRegressor(1))
    assert np.mean(shifted.external_y - outcomes) == pytest.approx(3.2, abs=0.5)


def test_a_smooth_gap_is_found_where_the_sources_mix_unevenly():
    """The curved gap bends the pooled mean, and what a line misses of that is not the gap."""
    rng, n = np.random.default_rng(0), 4000
    x, external_x = rng.uniform(-2, 2, n), rng.triangular(-2, 2, 2, n)
    y, gap = x + rng.normal(0, 0.1, n), 2 * external_x**2
    data = ecb.HybridTrial(x, np.arange(n) % 2, y, external_x, external_x + gap)
    found = data.external_y - calibrated(data, smooth=True)
    assert np.sqrt(np.mean((found - gap) ** 2)) < 0.1 * gap.std()


def test_only_the_splines_of_a_gap_are_penalised():
    """So at the minimum, the residual is orthogonal to the linear part, whatever the penalty."""
    rng = np.random.default_rng(0)
    x, v, noise = rng.normal(size=(3, 200))
    u, splines = v * np.exp(x) + noise, np.abs(x[:, None] - [-1, 0, 1])
    residuals = u - v * fit_gap(u, v, x[:, None], splines)
    assert [residuals @ v, residuals @ (v * x)] == pytest.approx([0, 0], abs=1e-2)
    assert residuals.var() < 0.8 * (u - v * fit_gap(u, v, x[:, None])).var()
