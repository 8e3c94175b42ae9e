"""ANCOVA against statsmodels, and prognostic borrowing against closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.dummy import DummyRegressor

import ecb_lib as ecb
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.score import stacked_score

LINEAR = ecb.PrognosticBorrowing(outcome_model=ecb.Linear())


def satterthwaite(design, weights):
    """Bell and McCaffrey's degrees of freedom, from the eigenvalues that define them."""
    residual = np.eye(len(design)) - design @ np.linalg.pinv(design)
    values = np.linalg.eigvalsh(residual * (weights**2 / np.diag(residual)) @ residual)
    return values.sum() ** 2 / (values @ values)


@settings(max_examples=15)
@given(
    st.integers(0, 1000), st.integers(0, 4), st.booleans(), st.sampled_from(["linear", "binary"])
)
@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
def test_ancova_equals_statsmodels(draw, seed, covariates, stratified, outcome):
    data = draw(seed, treated=30, controls=25, covariates=covariates, outcome=outcome)
    site = np.arange(55) % 2
    data = replace(data, strata=site if stratified else None)
    design = np.column_stack([data.treated, np.ones(55), data.trial_x, *[site] * stratified])
    fit, result = sm.OLS(data.trial_y, design).fit(cov_type="HC2"), ecb.analyze(data, ecb.Ancova())
    assert (result.estimate, result.se) == pytest.approx((fit.params[0], fit.bse[0]))
    if outcome == "binary":  # its interval is a score interval
        return
    t = stats.t(satterthwaite(design, np.linalg.pinv(design)[0]), fit.params[0], fit.bse[0])
    assert result.ci == pytest.approx(t.interval(0.95))
    assert result.p_value == pytest.approx(2 * min(t.cdf(0), t.sf(0)))


def test_the_extremes_of_the_bound(draw):
    data = draw(covariates=0, external=400)
    unbounded, far = (ecb.analyze(data, ecb.PrognosticBorrowing(bound=b)) for b in (None, 1e6))
    assert far.ci == pytest.approx(unbounded.ci, abs=1e-5)
    assert unbounded.se == pytest.approx(ecb.analyze(data, ecb.Ancova()).se)
    groups = data.trial_y[~data.treated], data.external_y
    pooled = np.average([y.mean() for y in groups], weights=[stats.sem(y) ** -2 for y in groups])
    trusting = ecb.analyze(data, ecb.PrognosticBorrowing(bound=0))
    assert trusting.estimate == pytest.approx(data.trial_y[data.treated].mean() - pooled, abs=3e-3)
    assert "within 0 of" in trusting.assumption


def test_the_bounded_interval_is_the_shortest_folded_normal_one():
    rng = np.random.default_rng(0)
    arms, x = [rng.normal(size=n) for n in (4000, 2000, 9000)], np.empty((15_000, 0))
    data = ecb.HybridTrial(
        x[:6000], np.arange(6000) < 4000, np.append(*arms[:2]), x[6000:], arms[2]
    )
    treated, own, outside = (stats.sem(y) ** 2 for y in arms)
    gamma = np.linspace(0.001, 1, 200)
    se = np.sqrt(treated + (1 - gamma) ** 2 * own + gamma**2 * outside)
    shortest = (se * stats.foldnorm.ppf(0.95, gamma * 0.02 / se)).min()
    result = ecb.analyze(data, ecb.PrognosticBorrowing(bound=0.02))
    assert np.ptp(result.ci) / 2 == pytest.approx(shortest, rel=2e-3)


@settings(max_examples=10)
@given(st.floats(-50, 50), st.sampled_from([None, 0.2]))
@pytest.mark.filterwarnings("ignore:The data contradict")
def test_a_shift_of_the_pool_moves_the_estimate_by_gamma_and_leaves_the_width(draw, shift, bound):
    data, method = draw(external=200), ecb.PrognosticBorrowing(bound=bound)
    first, moved = (
        ecb.analyze(replace(data, external_y=data.external_y + s), method) for s in (0, shift)
    )
    assert moved.ci == pytest.approx(
        np.array(first.ci) - first.fit.details["gamma"] * shift, abs=1e-3
    )


@pytest.mark.filterwarnings("error")
def test_a_bound_that_the_data_contradict_gives_a_warning(draw):
    data = replace(draw(external=200), external_y=draw(external=200).external_y + 2)
    with pytest.warns(ecb.DataWarning, match="contradict the bound of 0.1"):
        ecb.PrognosticBorrowing(bound=0.1).fit(data)
    assert ecb.PrognosticBorrowing(bound=2).fit(data).notes == ()


def test_the_trial_only_row_is_the_method_without_a_score(draw):
    without = ecb.analyze(draw(), ecb.PrognosticBorrowing(outcome_model=DummyRegressor()))
    assert ecb.analyze(draw(), LINEAR).trial_only_ci == pytest.approx(without.ci)


def test_more_covariates_than_trial_patients(draw):
    data = draw(treated=14, controls=10, external=600, covariates=40)
    result = ecb.analyze(data, ecb.PrognosticBorrowing(bound=0.3))
    assert 0.2 < result.se < 0.6 and "no ANCOVA result" in result.summary()


def test_the_default_score_finds_a_curve_and_keeps_a_plane():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2000, 4)), rng.normal(size=1000)
    for mean, most in (x.sum(axis=1), 0.03), (x[:, 0] ** 2 + x[:, 1] * x[:, 2], 0.3):
        score = stacked_score(x[:1000], mean[:1000] + noise, x[1000:])[0]
        assert np.mean((score - mean[1000:]) ** 2) < most


@pytest.mark.parametrize("design", [ecb.designs.Linear, ecb.designs.Binary, ecb.designs.Survival])
@pytest.mark.parametrize("bound", [None, 0.05])
def test_it_works_everywhere_a_method_does(design, bound):
    data, method = design(n_external=200).draw(0), ecb.PrognosticBorrowing(bound=bound)
    result, tipping = ecb.analyze(data, method), ecb.tipping_point(data, method)
    assert ecb.compare(data, [method])["se"].item() == result.se
    assert ecb.randomization_test(data, method, 19).estimate == result.estimate
    assert ecb.diagnose(data, result.fit).balance.notna().all().all()
    assert pickle.loads(pickle.dumps(tipping)).interval(bound or 1e6) == pytest.approx(
        result.ci, abs=1e-4
    )
    assert (tipping.table["ci_high"] - tipping.table["ci_low"]).diff().min() > -1e-6


@pytest.mark.filterwarnings("ignore:The data contradict the bound")
@pytest.mark.parametrize(("shift", "first"), [(-0.3, "excludes"), (0.5, "contains")])
def test_the_conclusion_can_change_either_way_as_the_bound_grows(shift, first):
    data = ecb.designs.Linear(n_treated=40, n_controls=20, delta=0, shift=shift).draw(0)
    alone = ecb.analyze(data, LINEAR)
    wanted = alone.estimate - alone.ci[0] + 0.1 * np.sign(shift)  # just short of zero, or past it
    data = replace(data, trial_y=data.trial_y + (wanted - alone.estimate) * data.treated)
    data = replace(
        data,
        external_y=data.external_y
        + replace(LINEAR, bound=0).fit(data).details["disagreement"]
        + shift,
    )
    result = ecb.tipping_point(data, LINEAR)
    assert f"interval {first} zero for bounds below" in " ".join(result.summary().split())
    assert result.interval(result.changes[0])[0] == pytest.approx(0, abs=1e-5)
    assert result.tipping_bound == (result.changes[0] if first == "excludes" else 0)


def test_the_stack_is_weighted_on_patients_that_each_fit_did_not_see():
    """With pure noise, in-sample fits would be trusted, and would seem to explain it."""
    rng, residuals, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        x, y = rng.normal(size=(260, 10)), rng.normal(size=60)
        score, left = stacked_score(x[:60], y, x[60:])
        residuals.append(np.mean(left**2) / y.var())
        errors.append(score.var())
    assert np.mean(residuals) > 0.8
    assert np.mean(errors) < 0.1


def test_the_score_does_not_depend_on_the_size_of_its_blocks(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 4))
    arguments = x[:250], np.exp(x[:250, 0]) + rng.normal(size=250), x[250:]
    whole = stacked_score(*arguments)
    monkeypatch.setattr("ecb_lib.extensions.score._BLOCK", 64)
    for first, second in zip(whole, stacked_score(*arguments), strict=True):
        np.testing.assert_allclose(second, first, atol=1e-7)


def test_a_bound_corrects_a_poor_score_by_the_external_residuals():
    """The score is a constant, and the pool's covariates are shifted: its raw mean is 3 off."""
    rng = np.random.default_rng(0)
    x, pool = rng.normal(size=60), rng.normal(1, 1, size=2000)
    data = ecb.HybridTrial(x, np.arange(60) % 2, 3 * x + rng.normal(size=60), pool, 3 * pool)
    method = ecb.PrognosticBorrowing(bound=0, outcome_model=DummyRegressor())
    control = ecb.analyze(data, replace(method, bound=None)).arms.loc["control", "mean"]
    external = control - method.fit(data).details["disagreement"]
    assert external == pytest.approx(3 * x.mean(), abs=0.02)


def test_a_skewed_outcome_errs_about_equally_on_each_side():
    rng, n, nothing = np.random.default_rng(0), 1200, np.empty((60, 0))
    p_values = [
        ecb.compare(
            ecb.HybridTrial(nothing, np.arange(60) < 48, rng.lognormal(size=60), nothing[:1], [0]),
            [ecb.Ancova(), ecb.PrognosticBorrowing()],
            alternative="greater",
        )["p_value"]
        for _ in range(n)
    ]
    greater, less = np.mean(np.less(p_values, 0.05), 0), np.mean(np.greater(p_values, 0.95), 0)
    within = 3 * np.sqrt(0.05 * 0.95 / n)
    assert greater[0] > 0.05 + within  # the textbook interval
    assert (greater[1], less[1]) == pytest.approx((0.05, 0.05), abs=within)


def test_a_ratio_has_the_outer_of_fiellers_limits_and_the_log_scales():
    """With equal arms the estimate is not skewed, so Fieller's limits solve his quadratic."""
    rng, nothing = np.random.default_rng(0), np.empty((40, 0))
    arms = rng.normal(6, 2, 20), rng.normal(3, 2, 20)
    data = ecb.HybridTrial(nothing, np.arange(40) < 20, np.append(*arms), nothing[:1], [0])
    (m1, m0), (v1, v0) = np.mean(arms, axis=1), stats.sem(arms, axis=1) ** 2
    t = stats.t.ppf(0.975, 38)
    roots = np.roots([m0**2 - t**2 * v0, -2 * m1 * m0, m1**2 - t**2 * v1])
    result = ecb.analyze(data, ecb.PrognosticBorrowing(), effect="ratio")
    logs = m1 / m0 * np.exp(np.array([-t, t]) * np.sqrt(v1 / m1**2 + v0 / m0**2))
    assert logs[0] < min(roots) < logs[1] < max(roots)
    assert result.ci == pytest.approx((logs[0], max(roots)))


@pytest.mark.parametrize("method", [ecb.PrognosticBorrowing(), ecb.FullBorrowing()])
def test_a_saved_tipping_point_holds_no_patient(draw, method):
    small, large = (draw(treated=n, controls=n, external=n) for n in (40, 2000))
    sizes = [len(pickle.dumps(ecb.tipping_point(data, method, 5))) for data in (small, large)]
    assert sizes[1] < sizes[0] + 500
    assert b"Sample" not in pickle.dumps(ecb.tipping_point(small, method, 5))


def test_a_tipping_point_owes_nothing_to_the_methods_own_bound(draw):
    data = replace(draw(), external_y=draw().external_y + 3)
    first, second = (ecb.tipping_point(data, ecb.PrognosticBorrowing(bound=b)) for b in (None, 0.1))
    assert first.summary() == second.summary()


def test_the_summary_says_where_its_limits_can_err_on_one_side(draw):
    def text(data, bound=None, **question):
        result = ecb.analyze(data, ecb.PrognosticBorrowing(bound=bound), **question)
        return " ".join(result.summary().split())

    assert "error on one side" in text(draw(), 0.5)
    assert "error on one side" not in text(draw()) + text(draw(), 0.5, alternative="less")


def test_an_estimate_that_is_a_sample_mean_has_that_means_skewness():
    """With all the weight outside, the error is the trial's mean of what only the trial records."""
    rng = np.random.default_rng(0)
    z, nothing = rng.lognormal(size=100), np.empty((100, 0))
    y = z + 1e-3 * rng.normal(size=100)
    data = ecb.HybridTrial(nothing, np.arange(100) % 2, y, nothing, np.ones(100), trial_only_x=z)
    arms = ecb.PrognosticBorrowing()._pool(Sample.of(data)).arm_means(gamma=1, bound=0)
    assert arms.skewness == pytest.approx(stats.skew(z) / np.sqrt(100), rel=1e-2)
