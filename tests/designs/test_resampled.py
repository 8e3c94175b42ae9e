"""A plan from a pilot promises the precision that new patients give."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import ecb_lib as ecb
from ecb_lib.designs import Resampled

LARGE = {"n_treated": 20_000, "n_controls": 20_000, "n_external": 20_000}


def trial(rng, *, binary=False, slope=0.0, n_treated=60, n_controls=30, n_covariates=8):
    n = n_treated + n_controls
    x = rng.normal(size=(n + 300, n_covariates))
    signal = slope * x[:, :2].sum(axis=1)
    y = 1.0 * (rng.random(len(x)) < expit(2 * signal)) if binary else rng.normal(signal)
    return ecb.HybridTrial(x[:n], np.arange(n) < n_treated, y[:n], x[n:], y[n:])


def scatter_among_copies(x, y):
    """The variance of the outcome among patients with the same covariates."""
    _, copy_of = np.unique(x, axis=0, return_inverse=True)
    means = np.bincount(copy_of.ravel(), y) / np.bincount(copy_of.ravel())
    return np.mean((y - means[copy_of.ravel()]) ** 2)


@pytest.mark.filterwarnings("ignore:.*fewer than 10 events")
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("binary", [False, True])
def test_the_planned_se_is_the_true_one(binary, slope):
    rng = np.random.default_rng(0)
    trials = [trial(rng, binary=binary, slope=slope) for _ in range(150)]

    def mean_se(trials):
        return np.mean([ecb.PrognosticBorrowing().fit(data).plugin_se for data in trials])

    true_se = mean_se(trials)
    for exchangeable in False, True:
        planned = [Resampled(pilot, exchangeable=exchangeable).draw(rng) for pilot in trials]
        assert 0.95 < mean_se(planned) / true_se < 1.15


def test_the_noise_is_the_error_in_patients_left_out():
    """With one covariate the score is a line in it, and the fit is least squares."""
    pilot = trial(np.random.default_rng(0), slope=1, n_controls=12, n_covariates=1)
    pilot = replace(pilot, external_x=pilot.external_x[:20], external_y=pilot.external_x[:20, 0])
    x, y = pilot.trial_x[~pilot.treated], pilot.trial_y[~pilot.treated]
    left_out = sm.OLS(y, sm.add_constant(x)).fit().get_influence().resid_press
    data = Resampled(pilot, **LARGE).draw(0)
    assert scatter_among_copies(data.trial_x, data.trial_y) == pytest.approx(left_out.var(), 0.02)


def test_external_outcomes_are_made_anew_and_keep_their_gap():
    pilot = trial(np.random.default_rng(0), slope=1)
    pilot = replace(pilot, external_y=pilot.external_y + 5)
    data = Resampled(pilot, **LARGE).draw(0)
    assert scatter_among_copies(data.external_x, data.external_y) == pytest.approx(1, abs=0.2)
    assert data.external_y.mean() == pytest.approx(pilot.external_y.mean(), abs=0.05)


def test_risks_that_only_fit_noise_are_drawn_together():
    rng, shares = np.random.default_rng(0), []
    for _ in range(40):
        data = Resampled(trial(rng, binary=True), n_controls=3000, n_external=1).draw(rng)
        shares.append(scatter_among_copies(data.trial_x, data.trial_y) / data.trial_y.var())
    assert np.mean(shares) > 0.96


@pytest.mark.parametrize("effect", [0.3, -0.3])
def test_risks_near_their_limits_keep_the_pilots_mean_and_the_effect(effect):
    pilot = trial(np.random.default_rng(1), binary=True, slope=3)
    data = Resampled(pilot, effect=effect, **LARGE).draw(0)
    risk = pilot.trial_y[~pilot.treated].mean()
    assert data.trial_y[~data.treated].mean() == pytest.approx(risk, abs=0.012)
    assert data.trial_y[data.treated].mean() == pytest.approx(risk + effect, abs=0.012)


def test_a_covariate_of_the_trial_alone_keeps_its_slope():
    rng = np.random.default_rng(0)
    pilot, marker = trial(rng), rng.normal(size=(90, 1))
    pilot = replace(pilot, trial_y=pilot.trial_y + 5 * marker[:, 0], trial_only_x=marker)
    data = Resampled(pilot, **LARGE).draw(0)
    assert np.polyfit(data.trial_only_x[:, 0], data.trial_y, 1)[0] == pytest.approx(5, abs=0.6)


@pytest.mark.parametrize(("n_controls", "n_covariates"), [(2, 8), (6, 8), (10, 20), (30, 0)])
def test_a_tiny_pilot_still_has_noise(n_controls, n_covariates):
    pilot = trial(np.random.default_rng(0), n_controls=n_controls, n_covariates=n_covariates)
    data = Resampled(pilot, n_controls=2000).draw(0)
    noise = ecb.Ancova().fit(data).plugin_se ** 2 / (1 / 60 + 1 / 2000)
    assert 0.3 < noise / pilot.trial_y[~pilot.treated].var(ddof=1) < 3


def test_the_units_of_the_data_do_not_matter():
    pilot = trial(np.random.default_rng(0), slope=1)
    arrays = "trial_x", "external_x", "trial_y", "external_y"
    tiny = replace(pilot, **{name: 1e-7 * getattr(pilot, name) for name in arrays})
    first, second = (Resampled(data).draw(0) for data in (pilot, tiny))
    np.testing.assert_allclose(second.trial_y * 1e7, first.trial_y, atol=1e-6)
