"""The parts of the bootstrap's variance, each against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.dummy import DummyRegressor

import ecb_lib as ecb
from ecb_lib.core.sample import Sample


def test_an_effect_that_varies_adds_the_variance_of_sampling_patients(draw):
    """There is almost no noise, so all the error is in which patients were enrolled."""
    data = draw()
    effect = 2 * data.trial_x[:, 0]
    data = replace(data, trial_y=data.treated * effect + 1e-3 * data.trial_y)
    assert ecb.analyze(data, ecb.NoBorrowing(), 10).se == pytest.approx(stats.sem(effect), rel=0.01)


def test_the_noise_in_fitted_slopes_is_not_taken_for_an_effect_that_varies(draw):
    data = draw(treated=30, controls=20, covariates=6)
    x, y = sm.add_constant(data.trial_x), data.trial_y
    one, zero = (sm.OLS(y[a], x[a]).fit(cov_type="HC2") for a in (data.treated, ~data.treated))
    seen = np.var(x @ (one.params - zero.params), ddof=1)
    noise = np.trace(np.cov(x.T) @ (one.cov_params() + zero.cov_params()))
    covariance = ecb.NoBorrowing()._bootstrap(Sample.of(data)).population_covariance
    assert [1, -1] @ covariance @ [1, -1] == pytest.approx((seen - noise) / 50, abs=1e-6)
    assert noise / 50 > 1e-3


def test_a_fresh_allocation_keeps_each_stratums_number_treated(draw):
    data, rng = draw(outcome="binary"), np.random.default_rng(0)
    site = 1 * (rng.random(110) < np.where(data.treated, 0.8, 0.2))
    bootstrap = ecb.NoBorrowing()._bootstrap(Sample.of(replace(data, strata=site)))
    for _ in range(10):
        resample = bootstrap.draw(rng)
        treated = resample.position[resample.treated]
        assert not data.treated[treated].all()
        assert np.bincount(site[treated]).tolist() == np.bincount(site[data.treated]).tolist()


def resamples(data, method, count=400):
    bootstrap, rng = method._bootstrap(Sample.of(data)), np.random.default_rng(0)
    return [bootstrap.draw(rng) for _ in range(count)]


def test_outcomes_are_redrawn_about_the_fit_with_hc2s_variance(draw):
    data = draw(treated=12, controls=10)
    arm = ~data.treated
    fit = sm.OLS(data.trial_y[arm], sm.add_constant(data.trial_x[arm])).fit()
    drawn = np.array([s.y[s.controls] for s in resamples(data, ecb.NoBorrowing())])
    signs = (drawn - fit.fittedvalues) / np.abs(fit.resid)
    signs *= np.sqrt(1 - fit.get_influence().hat_matrix_diag)
    assert np.abs(signs) == pytest.approx(1, abs=1e-2)
    assert abs(signs.mean()) < 3 / np.sqrt(signs.size)


def test_the_external_mean_varies_as_a_sample_mean_does(draw):
    data = draw()
    means = [s.y[s.external].mean() for s in resamples(data, ecb.FullBorrowing())]
    assert np.std(means) == pytest.approx(stats.sem(data.external_y, ddof=0), rel=0.12)


def test_a_patient_who_changes_arm_takes_that_arms_spread(draw):
    data = draw(covariates=0)
    data = replace(data, trial_y=data.trial_y * np.where(data.treated, 10, 1))
    drawn = resamples(data, ecb.NoBorrowing(outcome_model=DummyRegressor()), 50)
    spread = np.mean([s.y[s.controls].std(ddof=1) for s in drawn])
    assert spread == pytest.approx(data.trial_y[~data.treated].std(ddof=1), rel=0.15)


def test_an_arm_with_no_event_is_redrawn_with_half_of_one(draw):
    data = draw(outcome="binary", controls=20, covariates=0)
    data = replace(data, trial_y=data.trial_y * data.treated)
    events = [s.y[s.controls].sum() for s in resamples(data, ecb.NoBorrowing())]
    assert np.mean(events) == pytest.approx(20 * 0.5 / 21, abs=0.11)


@pytest.mark.parametrize("count", [10, 1000])
def test_the_degrees_of_freedom_are_welchs_and_those_of_the_resamples(draw, count):
    data = draw(treated=12, controls=6, covariates=0)
    bootstrap = ecb.NoBorrowing()._bootstrap(Sample.of(data))
    arms = data.trial_y[data.treated], data.trial_y[~data.treated]
    means = stats.zscore(np.random.default_rng(0).normal(size=(count, 2)), ddof=1)
    means *= [stats.sem(arm) for arm in arms]
    welch = stats.ttest_ind(*arms, equal_var=False).df
    found = bootstrap.arm_means(np.zeros(2), means, means[:, 1]).df
    assert found == pytest.approx(1 / (1 / welch + 1 / (count - 1)))
