"""The external mean under a bound: how many patients it rests on, and what can move it."""

import numpy as np
import pandas as pd
import pytest

import ecb_lib as ecb
from ecb_lib.core.sample import Sample

BOUNDED = ecb.PrognosticBorrowing(bound=0.1)


def shifted(shift, n_external=300):
    x, noise = np.random.default_rng(0).normal(size=(2, 60 + n_external))
    x[60:] += shift
    return ecb.HybridTrial(x[:60], np.arange(60) < 40, (x + noise)[:60], x[60:], (x + noise)[60:])


def test_the_effective_number_is_that_of_reweighting_a_category():
    """Half the trial are men, and 30 of 300 external controls: 1 / (0.25 / 30 + 0.25 / 270)."""
    men, y = np.r_[np.arange(60) % 2, np.arange(300) < 30], np.sin(np.arange(360))
    data = ecb.HybridTrial(men[:60], np.arange(60) < 40, y[:60], men[60:], y[60:])
    result = ecb.analyze(data, BOUNDED)
    assert result.fit.details["effective_external"] == pytest.approx(108)
    assert "effective number is 108.0" in " ".join(result.summary().split())


def test_a_trial_that_lies_beyond_the_registry_is_an_extrapolation():
    data = shifted(2.5)
    beyond = np.mean(data.trial_x < data.external_x.min())
    for call in BOUNDED.fit, lambda data: ecb.tipping_point(data, BOUNDED):
        with pytest.warns(ecb.DataWarning, match=f"extrapolation.* {beyond:.0%} of the trial"):
            assert "extrapolation" in call(data).summary()


def test_so_is_a_mean_that_rests_on_two_patients():
    men, y = np.r_[np.arange(60) % 2, np.arange(300) < 2], np.sin(np.arange(360))
    with pytest.warns(ecb.DataWarning, match="are worth 7.9, and 0% "):
        BOUNDED.fit(ecb.HybridTrial(men[:60], np.arange(60) < 40, y[:60], men[60:], y[60:]))


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
@pytest.mark.parametrize("in_registry", [1, 2, 3])
def test_the_few_who_stand_for_a_category_bring_their_noise(in_registry):
    """With noise of variance 1, a weighted mean has the variance 1 / (its effective number)."""
    rng, ratios = np.random.default_rng(0), []
    rare = np.r_[np.arange(60) % 6 == 0, np.arange(100) < in_registry]
    method = ecb.PrognosticBorrowing(outcome_model=ecb.Linear())
    for y in rng.normal(size=(150, 160)):
        data = ecb.HybridTrial(rare[:60], np.arange(60) < 40, y[:60], rare[60:], y[60:])
        external = method._pool(Sample.of(data)).external
        ratios.append(external.variance * external.effective_size)
    assert 0.9 < np.mean(ratios) < 1.7  # cross-fitted residuals overstate the noise of so few


def test_neither_good_overlap_nor_a_few_controls_nor_a_score_alone_is_one():
    y, nothing = np.sin(np.arange(68)), np.empty((60, 0))
    few = ecb.HybridTrial(nothing, np.arange(60) < 40, y[:60], nothing[:8], y[60:])
    assert BOUNDED.fit(shifted(0.5)).notes == BOUNDED.fit(few).notes == ()
    assert ecb.PrognosticBorrowing().fit(shifted(2.5)).notes == ()


def with_gaps(source, n=2000, m=20_000):
    """A skewed covariate, on which the sources differ, is missing for 40% of one source."""
    x, noise, luck = np.random.default_rng(0).normal(size=(3, n + m))
    x = np.exp(0.7 * x + 0.2 * (np.arange(n + m) >= n))
    table = pd.DataFrame({"x": x, "y": 1.5 * x + noise, "arm": np.arange(n + m) < n / 2})
    gappy = table.assign(x=table.x.mask(luck > 0.25))
    trial, external = (gappy if source == name else table for name in ("trial", "external"))
    columns = {"outcome": "y", "treatment": "arm", "covariates": ["x"], "missing": "impute"}
    return ecb.HybridTrial.from_frames(trial[:n], external[n:], **columns), luck[n:] > 0.25


@pytest.mark.filterwarnings("ignore:Imputed")
def test_imputing_the_registry_does_not_move_its_mean():
    data, gaps = with_gaps("external")
    result = ecb.analyze(data, ecb.PrognosticBorrowing(bound=0))
    assert result.arms.loc["control", "mean"] == pytest.approx(1.5 * data.trial_x.mean(), abs=0.03)
    assert np.array_equal(result.fit.weights == 0, gaps)


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
@pytest.mark.parametrize("source", ["trial", "external", "neither"])
def test_whatever_borrows_the_mean_says_that_imputation_can_move_it(source):
    data = with_gaps(source, 100, 200)[0]
    texts = [ecb.analyze(data, method, 5).assumption for method in (BOUNDED, ecb.FullBorrowing())]
    for text in *texts, ecb.tipping_point(data, BOUNDED).summary():
        assert ("were imputed" in " ".join(text.split())) == (source != "neither")
    assert "imputed" not in ecb.analyze(data, ecb.PrognosticBorrowing()).assumption


@pytest.mark.filterwarnings("error")
def test_controls_that_cannot_be_weighted_leave_the_bound_unused():
    data = shifted(0, 4)
    with pytest.warns(ecb.DataWarning, match="bound was not used"):
        assert BOUNDED.fit(data).estimate == ecb.PrognosticBorrowing().fit(data).estimate
    with pytest.raises(ecb.DataError, match="No bound can be used"):
        ecb.tipping_point(data, BOUNDED)
