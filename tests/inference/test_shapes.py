"""Outcomes on which a limit can err too often get a remark, and extreme counts get an answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import ecb_lib as ecb

pytestmark = pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
METHODS = [ecb.Ancova(), ecb.PrognosticBorrowing(), ecb.NoBorrowing()]
BENEFIT = {"alternative": "greater", "level": 0.975}
NORMAL = stats.norm.ppf(np.random.default_rng(0).permutation(np.arange(1, 261) / 261))


def hybrid(y, n_treated=40, n_trial=60, n_covariates=1):
    x, treated = np.random.default_rng(1).normal(size=(len(y), n_covariates)), np.arange(n_trial)
    return ecb.HybridTrial(x[:n_trial], treated < n_treated, y[:n_trial], x[n_trial:], y[n_trial:])


def text(data, method, **question):
    return " ".join(ecb.analyze(data, method, 20, **question).summary().split())


@pytest.mark.parametrize("method", METHODS)
def test_a_long_tail_is_remarked_whatever_its_side_and_the_outcomes_sign(method):
    amount = np.exp(1.5 * NORMAL)
    assert 'multiplies the outcome, effect="ratio"' in text(hybrid(amount), method)
    for y in amount - 3, -amount, np.sinh(2 * NORMAL):
        assert "heavy-tailed. If" in (summary := text(hybrid(y), method))
        assert "final amount" in summary  # a ratio of changes would mean nothing
    assert "skewed" not in text(hybrid(NORMAL), method)
    assert "skewed" not in text(hybrid(1 * (NORMAL > 1.5)), method)


def test_a_trial_that_drew_none_of_the_tail_hears_of_it_from_the_registry():
    data = replace(hybrid(np.sinh(2 * NORMAL)), trial_y=NORMAL[:60])
    assert "at least among the external controls" in text(data, ecb.PrognosticBorrowing())


@pytest.mark.parametrize("method", METHODS)
def test_a_ratio_is_qualified_by_zeros_or_a_long_tail(method):
    def ratio(y):
        return text(hybrid(y), method, effect="ratio")

    assert "zero for 50% of" in ratio((np.arange(260) % 2) * (5 + NORMAL))
    assert "has a long tail" in ratio(1 + np.exp(1.5 * NORMAL))
    assert "borderline" not in ratio(5 + NORMAL)


def all_alike(outcome, n_treated=60, n_controls=60, n_covariates=0):
    y = np.append(np.full(n_treated + n_controls, outcome), np.arange(60) % 2)
    return hybrid(y, n_treated, n_treated + n_controls, n_covariates)


def test_a_margin_when_everyone_responds_has_the_score_limit():
    """Under a difference of -d, the likeliest risks are 1 - d and 1: only one arm varies."""

    def excess(d):
        variance = d * (1 - d) / 60 * 120 / 119
        skewness = d * (1 - d) * (2 * d - 1) / 60**2 / variance**1.5
        return d / np.sqrt(variance) - 1.96 - skewness * (1.96**2 - 1) / 6

    with pytest.warns(ecb.DataWarning, match="Every trial patient has the outcome 1"):
        result = ecb.analyze(all_alike(1), ecb.Ancova(), null=-0.1, **BENEFIT)
    assert result.estimate == 0 and result.p_value < 0.025
    assert result.ci[0] == pytest.approx(-optimize.brentq(excess, 0.01, 0.2), abs=1e-4)


@pytest.mark.parametrize("method", [*METHODS, ecb.InfluenceBorrowing()])
@pytest.mark.parametrize("outcome", [0, 1])
def test_arms_that_are_all_alike_give_no_evidence_of_an_effect(method, outcome):
    data = all_alike(outcome, 40, 20, n_covariates=2)
    result = ecb.analyze(data, method, 40)
    assert result.p_value == pytest.approx(1)
    assert -0.25 < result.ci[0] < -0.02 and 0.02 < result.ci[1] < 0.25
    with pytest.raises(ecb.DataError, match=f"risk of {outcome}, which gives no odds ratio"):
        ecb.analyze(data, method, 40, effect="odds_ratio")


def test_a_simulation_keeps_the_trials_in_which_everyone_responds():
    class Cured:
        true_effect = 0.0

        def draw(self, rng):
            return all_alike(1)

    row = ecb.simulate(Cured(), ecb.Ancova(), 2, null=-0.1, **BENEFIT).iloc[0]
    assert (row["n_failed"], row["power"]) == (0, 1)
