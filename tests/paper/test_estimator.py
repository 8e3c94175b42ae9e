"""The fused estimator against reference values, the plain implementation and its theory."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import ecb_lib as ecb
import plain
from ecb_lib.paper.selection import choose_k

MODELS = {
    "linear": (ecb.Linear(), plain.linear),
    "exponential": (ecb.Exponential(), plain.exponential),
    "binary": (ecb.Logistic(), plain.logistic),
}
CALIBRATION = ecb.Calibration()


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (ecb.NoBorrowing(), (1.619053, 0.671562, 0)),
        # The R package intFRT gives this estimate too.
        (ecb.NoBorrowing(propensity=185 / 445), (1.621583, 0.656896, 0)),
        (ecb.FullBorrowing(), (1.618502, 0.661427, 128)),
        (ecb.FullBorrowing(calibration=CALIBRATION), (1.562697, 0.658721, 128)),
        (ecb.InfluenceBorrowing(step=5), (1.618502, 0.661427, 128)),
        (ecb.InfluenceBorrowing(step=5, calibration=CALIBRATION), (1.617228, 0.658069, 115)),
    ],
)
def test_nsw_reference_estimates(nsw, method, expected):
    fit = method.fit(nsw)
    assert_allclose((fit.estimate, fit.plugin_se, fit.n_borrowed), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("calibration", "estimates", "errors"),
    [
        (
            None,
            [1.636191, 1.720344, 1.809459, 1.823493, 1.62749],
            [0.666735, 0.660676, 0.65712, 0.657827, 0.661513],
        ),
        (
            CALIBRATION,
            [1.629395, 1.619778, 1.672156, 1.708629, 1.57094],
            [0.670675, 0.663767, 0.660048, 0.65666, 0.658854],
        ),
    ],
)
def test_nsw_reference_paths(nsw, calibration, estimates, errors):
    path = ecb.InfluenceBorrowing(step=5, calibration=calibration).fit(nsw).path
    found = path.loc[[10, 25, 50, 80, 125], ["estimate", "plugin_se"]]
    assert_allclose(found.T, [estimates, errors], rtol=0, atol=1e-5)


def test_without_covariates_the_estimate_is_the_difference_in_means(nsw):
    bare = replace(nsw, trial_x=nsw.trial_x[:, :0], external_x=nsw.external_x[:, :0], covariates=())
    assert ecb.NoBorrowing().fit(bare).estimate == pytest.approx(1.794342, abs=1e-6)


def check_path(data, outcome, step=1, calibration=None, propensity=None):
    model, reference = MODELS[outcome]
    fit = ecb.InfluenceBorrowing(
        outcome_model=model, step=step, calibration=calibration, propensity=propensity
    ).fit(data)
    y = plain.calibrated_outcomes(data, reference) if calibration else None
    scores, ks = plain.influence_scores(data, reference, y), fit.path.index
    estimate, se, mse = plain.path(
        data, scores, ks, model=reference, external_y=y, propensity=propensity
    )
    expected = np.column_stack([estimate, se, estimate - estimate[0], mse])
    assert_allclose(fit.path[["estimate", "plugin_se", "bias", "mse"]], expected, rtol=0, atol=2e-5)
    assert fit.borrowed.tolist() == sorted(scores.argsort()[: ks[mse.argmin()]])
    assert fit.estimate == pytest.approx(estimate[mse.argmin()], abs=2e-5)
    return fit


@pytest.mark.parametrize("outcome", MODELS)
def test_every_k_on_nsw_equals_a_cold_fit(nsw, outcome):
    """The first few borrowed controls are separable from the trial: a warm start can diverge."""
    if outcome == "binary":
        nsw = replace(nsw, trial_y=nsw.trial_y > 0, external_y=nsw.external_y > 0)
    distinct = np.unique(np.c_[nsw.external_x, nsw.external_y], axis=0)  # twins enter together
    assert len(check_path(nsw, outcome).path) == len(distinct) + 1


@pytest.mark.parametrize("outcome", MODELS)
def test_every_k_on_simulated_data(draw, outcome):
    assert len(check_path(draw(outcome=outcome), outcome).path) == 41


@pytest.mark.parametrize("outcome", ["linear", "exponential"])
def test_every_k_after_calibration_with_a_known_propensity(draw, outcome):
    check_path(draw(1, outcome=outcome), outcome, calibration=CALIBRATION, propensity=0.6)


@pytest.mark.parametrize(
    ("design", "outcome"),
    [(ecb.designs.Linear(), "linear"), (ecb.designs.Nonlinear(), "exponential")],
)
def test_a_path_that_spans_many_tiles(design, outcome):
    check_path(design.draw(0), outcome, step=25)


@pytest.mark.parametrize("distance", [50, -1000, 80_000])
def test_one_far_external_control_does_not_stop_the_sampling_score_early(draw, distance):
    data = draw()
    x = data.external_x.copy()
    x[0] = distance
    check_path(replace(data, external_x=x), "linear", step=20)


@pytest.mark.parametrize("propensity", [None, 0.4])
@pytest.mark.parametrize("outcome", MODELS)
def test_borrowing_nobody_is_aipw(draw, fused_methods, outcome, propensity):
    data, (model, reference) = draw(outcome=outcome), MODELS[outcome]
    estimate, se = plain.aipw(data, reference, propensity)
    methods = fused_methods(step=20, outcome_model=model, propensity=propensity)
    fits = {name: method.fit(data) for name, method in methods.items()}
    assert_allclose([fit.trial_only_estimate for fit in fits.values()], estimate, atol=1e-6)
    assert_allclose((fits["NB"].estimate, fits["NB"].plugin_se), (estimate, se), atol=1e-6)


def test_weights_are_shares_of_the_weight_on_controls(nsw):
    fit = ecb.InfluenceBorrowing(step=5).fit(data := replace(nsw, external_y=nsw.external_y + 3))
    assert 0 < fit.n_borrowed < 128
    (expected,) = plain.fused(data, [fit.borrowed])
    assert_allclose(fit.weights, expected.shares[445:], atol=1e-7)


@pytest.mark.parametrize("mean_right", [True, False])
@pytest.mark.parametrize("weights_right", [True, False])
def test_double_robustness(mean_right, weights_right):
    rng, n = np.random.default_rng(0), 100_000
    x = rng.uniform(-2, 2, n)
    in_trial = rng.random(n) < expit(x if weights_right else x**2 - 1.5)
    treated = in_trial & (rng.random(n) < 0.5)
    y = (x if mean_right else x + x**2) + treated * (1 + x) + rng.normal(size=n)
    data = ecb.HybridTrial(x[in_trial], treated[in_trial], y[in_trial], x[~in_trial], y[~in_trial])
    fit = ecb.FullBorrowing().fit(data)
    z = abs(fit.estimate - 1 - x[in_trial].mean()) / fit.plugin_se
    assert z < 3 if mean_right or weights_right else z > 10


def test_the_treated_mean_is_augmented():
    """A model that predicts zero leaves the weighted residuals to do it all: a plain mean."""
    data = ecb.designs.Linear(n_treated=40, n_controls=20).draw(0)
    method = ecb.NoBorrowing(outcome_model=DummyRegressor(strategy="constant", constant=0))
    means = ecb.analyze(data, replace(method, propensity=2 / 3), 2).arms["mean"]
    assert means["treated"] == pytest.approx(data.trial_y[data.treated].mean())


def test_a_tie_in_the_estimated_mse_goes_to_the_smaller_k():
    """The last two sets have the MSE 0.02: one with no bias, and one with a bias of 0.1."""
    assert choose_k(np.array([0, 5, 10]), np.array([1, 1, 1.1]), np.array([0.03, 0.02, 0.01])) == 5
