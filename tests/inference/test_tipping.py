from dataclasses import replace

import numpy as np
import pytest

import ecb_lib as ecb


@pytest.fixture(scope="module")
def data():
    return ecb.designs.Linear(delta=0, effect=0.5).draw(0)


@pytest.fixture(scope="module")
def result(data):
    return ecb.tipping_point(data, n_resamples=40)


def test_no_bias_gives_the_interval_of_full_borrowing(data, result):
    assert result.interval(0) == pytest.approx(ecb.analyze(data, ecb.FullBorrowing(), 40).ci)


def test_external_share_is_how_far_a_unit_of_bias_moves_the_estimate(data, result):
    shifted = ecb.FullBorrowing().fit(replace(data, external_y=data.external_y + 1))
    assert result.external_share == pytest.approx(result.estimate - shifted.estimate, rel=0.05)


def test_bounds_mark_where_the_interval_reaches_zero_and_the_trials_width(result):
    assert result.interval(0.99 * result.tipping_bound)[0] > 0
    assert result.interval(1.01 * result.tipping_bound)[0] < 0
    assert np.diff(result.interval(result.break_even_bound)) == pytest.approx(
        np.diff(result.trial_only_ci)
    )
    assert result.table["ci_low"].is_monotonic_decreasing
    assert "excludes zero" in " ".join(result.summary().split())


def test_a_null_result_has_nothing_to_tip(data, result):
    null = replace(data, trial_y=data.trial_y - result.estimate * data.treated)
    flat = ecb.tipping_point(null, n_resamples=10, bounds=[0, 1])
    assert flat.tipping_bound == 0
    assert list(flat.table.index) == [0, 1]


def test_bad_settings_are_named(data, result):
    with pytest.raises(ValueError, match="FullBorrowing"):
        ecb.tipping_point(data, ecb.InfluenceBorrowing(), 2)
    with pytest.raises(ValueError, match="bounds"):
        ecb.tipping_point(data, bounds=[-1])
    with pytest.raises(ValueError, match="bound"):
        result.interval(-1)
    with pytest.raises(ValueError, match="overlap"):
        ecb.tipping_point(replace(data, external_x=data.external_x + 50), n_resamples=5)


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_a_one_sided_claim_tips_where_its_p_value_reaches_the_level(data, alternative, sign):
    data = replace(data, trial_y=sign * data.trial_y, external_y=sign * data.external_y)
    question = {"alternative": alternative, "level": 0.975}
    alone = ecb.analyze(data, ecb.PrognosticBorrowing(), **question)
    pooled = ecb.analyze(data, ecb.PrognosticBorrowing(bound=0), **question)
    end = int(sign < 0)
    question["null"] = (alone.ci[end] + pooled.ci[end]) / 2 + sign * 1e-3
    result = ecb.tipping_point(data, ecb.PrognosticBorrowing(), **question)

    def at(bound):
        return ecb.analyze(data, ecb.PrognosticBorrowing(bound=bound), **question)

    assert at(result.changes[0]).p_value == pytest.approx(0.025, abs=1e-5)
    assert result.interval(0.1) == pytest.approx(at(0.1).ci)
    even, own = at(result.break_even_bound), alone.to_frame().loc["trial only"]
    assert even.estimate - even.ci[end] == pytest.approx(
        own["estimate"] - result.trial_only_ci[end], rel=1e-4
    )
    assert "two-sided" not in result.summary()


def counts(treated, controls, external):
    """Make a binary trial from (events, patients) in each group."""
    y1, y0, outside = (1.0 * (np.arange(n) < k) for k, n in (treated, controls, external))
    y = np.append(y1, y0)
    arm = np.arange(len(y)) < len(y1)
    return ecb.HybridTrial(np.empty((len(y), 0)), arm, y, np.empty((len(outside), 0)), outside)


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
@pytest.mark.parametrize("effect", ["ratio", "odds_ratio"])
def test_a_ratio_keeps_its_scale_and_its_margin(effect):
    data = counts((12, 200), (7, 100), (35, 500))
    question = {"effect": effect, "null": 1.8, "alternative": "less", "level": 0.975}
    result = ecb.tipping_point(data, ecb.PrognosticBorrowing(), **question)
    there = ecb.analyze(data, ecb.PrognosticBorrowing(bound=result.tipping_bound), **question)
    assert 0 < result.tipping_bound < 1 and result.effect == effect
    assert (there.ci[1], there.p_value) == pytest.approx((1.8, 0.025), abs=1e-4)
    assert "ratio, by prognostic borrowing" in " ".join(result.summary().split())


def test_a_pooled_ratio_tips_where_the_control_mean_could_explain_it(data):
    """On the log scale, a bias b moves the lower limit by log(m / (m - b)), m the control mean."""
    data = replace(data, trial_y=data.trial_y + 20, external_y=data.external_y + 20)
    question = {"n_resamples": 40, "effect": "ratio", "alternative": "greater"}
    pooled = ecb.analyze(data, ecb.FullBorrowing(), **question)
    result, control = ecb.tipping_point(data, **question), pooled.arms.loc["control", "mean"]
    bias = control * (1 - 1 / pooled.ci[0])
    assert result.changes == pytest.approx([bias / result.external_share])
    assert result.interval(1e6) == (0, np.inf)


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
@pytest.mark.parametrize("method", [ecb.PrognosticBorrowing(), ecb.FullBorrowing()])
@pytest.mark.parametrize("events", [(0, 6), (6, 0)])
def test_a_ratio_with_an_empty_arm_still_has_an_interval_at_every_bound(method, events):
    data = counts((events[0], 30), (events[1], 30), (20, 200))
    result = ecb.tipping_point(data, method, 20, effect="ratio", bounds=[0, 0.1, 0.5])
    assert result.interval(0) == pytest.approx(
        ecb.analyze(data, replace(method, **at_zero(method)), 20, effect="ratio").ci
    )
    assert (result.table["ci_low"] < result.table["ci_high"]).all()


def at_zero(method):
    return {"bound": 0} if hasattr(method, "bound") else {}


def test_the_result_names_its_method(data, result):
    assert result.method == "FB" and "full borrowing (FB)" in " ".join(result.summary().split())
    assert ecb.tipping_point(data, ecb.PrognosticBorrowing()).method == "Prognostic"
