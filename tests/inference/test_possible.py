"""What is printed is possible, and few events are said to be few."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import ecb_lib as ecb

pytestmark = pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
ARM = np.arange(260) < 40


def methods(bound):
    closed = [ecb.Ancova(), ecb.PrognosticBorrowing(), ecb.PrognosticBorrowing(bound=bound)]
    return [*closed, ecb.NoBorrowing(outcome_model=ecb.Linear()), ecb.FullBorrowing()]


def survival(x, time, horizon):
    table = pd.DataFrame({"x": x, "arm": ARM, "t": time, "died": 1})
    columns = {"outcome": "t", "event": "died", "treatment": "arm", "covariates": ["x"]}
    return ecb.HybridTrial.from_frames(table[:60], table[60:], horizon=horizon, **columns)


def check_arms(result, ceiling):
    arms = result.arms
    assert (arms["ci_low"] >= 0).all() and (arms["ci_high"] <= ceiling).all()
    assert arms["mean"].between(arms["ci_low"], arms["ci_high"]).all()
    assert (arms["ci_high"] - arms["ci_low"] > 0.01 * ceiling).all()
    means = result.to_frame()[["treated_mean", "control_mean"]]
    assert means.stack().between(0, ceiling).all()


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(0, 2), st.booleans(), st.booleans())
def test_risks_and_their_ratios(seed, events, in_treated, reverse):
    """A few events in one arm, and the covariate out of balance, so that adjustment overshoots."""
    rng = np.random.default_rng(seed)
    few = ARM if in_treated else ~ARM & (np.arange(260) < 60)
    x = rng.normal(size=260) + 0.7 * few
    y = rng.random(260) < expit(3 * x - 1)
    y[few] = np.arange(few.sum()) < events
    y = y != reverse
    data = ecb.HybridTrial(x[:60], ARM[:60], y[:60], x[60:], y[60:])
    for method in methods(0.3):
        check_arms(ecb.analyze(data, method, 10), 1)
        for effect in ("ratio", "odds_ratio") * bool(events):
            table = ecb.analyze(data, method, 10, effect=effect).to_frame()
            assert table["estimate"].between(1e-4, 1e4).all()
            assert table["estimate"].between(table["ci_low"], table["ci_high"]).all()


def test_a_risk_that_was_moved_is_one_patient_in_the_trial_and_the_summary_says_so():
    x = np.linspace(-2, 2, 260)[np.r_[:40, 240:260, 40:240]]
    y = np.r_[x[:40] > -1.7, True, np.zeros(19), np.zeros(200)]
    x[:40] += 3.2  # the arms overlap a little, and the controls are the sicker
    data = ecb.HybridTrial(x[:60], ARM[:60], y[:60], x[60:], y[60:])
    design = np.c_[np.ones(60), ARM[:60], x[:60] - x[:60].mean()]
    control, effect, _ = np.linalg.lstsq(design, y[:60])[0]
    result = ecb.analyze(data, ecb.Ancova())
    assert control < 0 and effect > 1 == result.estimate == result.fit.estimate
    effective = sum(1 / np.sum(np.linalg.pinv(design)[1, arm] ** 2) for arm in np.s_[:40, 40:])
    assert result.arms.loc["control", "mean"] == pytest.approx(1 / effective)
    assert "Adjustment took an arm's mean" in " ".join(result.summary().split())


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(0, 2), st.sampled_from([0.5, 365]))
def test_restricted_means(seed, deaths, horizon):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=260) + 0.7 * ARM
    time = rng.exponential(np.exp(-2 * x))
    time[:40] = np.where(np.arange(40) < deaths, 0.9, 2)
    data = survival(x, horizon * time, horizon)
    for method in methods(0.3 * horizon):
        result = ecb.analyze(data, method, 10, alternative="greater")
        check_arms(result, horizon)
        assert result.ci[1] == horizon


def counts(treated, controls, external):
    y = np.r_[np.arange(40) < treated, np.arange(20) < controls]
    nothing = np.empty((300, 0))
    return ecb.HybridTrial(nothing[:60], ARM[:60], y, nothing, np.arange(300) < external)


@pytest.mark.parametrize("bound", [None, 0.02, 0.1])
@pytest.mark.parametrize("external", [0, 3, 45])
def test_fewer_events_never_raise_an_upper_limit(external, bound):
    method = ecb.PrognosticBorrowing(bound=bound)
    by_controls = [ecb.analyze(counts(2, k, external), method) for k in range(5)]
    by_treated = [ecb.analyze(counts(k, 1, external), method) for k in range(5)]
    assert np.diff([result.arms["ci_high"]["control"] for result in by_controls]).min() > 0
    assert np.diff([-result.ci[0] for result in by_controls]).min() > 0
    assert np.diff([result.arms["ci_high"]["treated"] for result in by_treated]).min() > 0
    assert np.diff([result.ci[1] for result in by_treated]).min() > 0


@pytest.mark.parametrize(("deaths", "warned"), [(0, True), (9, True), (10, False), (20, False)])
def test_a_survival_arm_with_few_events_before_the_horizon_gives_a_warning(deaths, warned):
    time = np.linspace(0.1, 0.9, 260)
    time[40 + deaths : 60] = 1.5
    notes = ecb.Ancova().fit(survival(np.sin(np.arange(260)), time, 1)).notes
    assert any(f"control arm has {deaths} events in 20" in note for note in notes) == warned
    assert len(notes) == warned


def test_few_events_give_one_warning_for_both_arms_and_all_methods():
    methods = {"trial": ecb.Ancova(), "bounded": ecb.PrognosticBorrowing(bound=0.2)}
    with pytest.warns(ecb.DataWarning) as caught:
        ecb.compare(ecb.datasets.secukinumab(), methods)
    (message,) = [str(warning.message) for warning in caught]
    assert "9 non-events in 23 patients, and the control arm has 1 event in 6" in message
    assert "cannot confirm a claim that rests on a margin or a bound" in message
