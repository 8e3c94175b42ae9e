"""Which average the regressions estimate when the allocation differs between strata."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecb_lib as ecb

pytestmark = pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
SIZES = st.lists(st.tuples(st.integers(2, 30), st.integers(2, 30)), min_size=2, max_size=5)


def stratified(sizes, seed=0, binary=False):
    """Each stratum has its own numbers treated and untreated, and its own mean in each arm."""
    rng, counts = np.random.default_rng(seed), np.ravel(sizes)
    cell = np.repeat(np.arange(len(counts)), counts)
    y = rng.normal(rng.normal(size=len(counts))[cell])
    y, nothing = y > 0 if binary else y + 9, np.empty((len(cell), 0))
    return ecb.HybridTrial(nothing, cell % 2 == 0, y, nothing, y, strata=cell // 2)


def cell_means(data):
    arms = data.treated, ~data.treated
    return np.array(
        [
            [data.trial_y[arm & (data.strata == s)].mean() for arm in arms]
            for s in np.unique(data.strata)
        ]
    )


@settings(max_examples=20)
@given(SIZES, st.integers(0, 100))
def test_strata_count_by_their_size_but_in_ancova_by_their_precision(sizes, seed):
    data, n = stratified(sizes, seed), np.array(sizes)
    means = cell_means(data)
    table = ecb.analyze(data, ecb.PrognosticBorrowing()).to_frame()
    for row in "Prognostic", "trial only", "unadjusted":
        found = table.loc[row, ["treated_mean", "control_mean"]].to_numpy(float)
        assert found == pytest.approx(np.average(means, axis=0, weights=n.sum(axis=1)))
    by_precision = np.average(means @ [1, -1], weights=n.prod(axis=1) / n.sum(axis=1))
    assert table.loc["ANCOVA", "estimate"] == pytest.approx(by_precision)


def test_a_stratum_with_one_arm_says_nothing_of_the_effect():
    both, data = [(20, 10), (8, 24)], stratified([(20, 10), (8, 24), (9, 0)])
    kept = data.strata < 2
    means = cell_means(replace(stratified(both), trial_y=data.trial_y[kept]))
    expected = np.average(means @ [1, -1], weights=[30, 32])
    assert ecb.PrognosticBorrowing().fit(data).estimate == pytest.approx(expected)


@pytest.mark.parametrize(("second", "said"), [((10, 5), False), ((25, 13), False), ((30, 5), True)])
def test_every_result_with_ancova_in_it_says_when_that_is_another_estimand(second, said):
    data, default = stratified([(20, 10), second]), ecb.PrognosticBorrowing()
    results = [ecb.Ancova().fit(data), ecb.analyze(data, ecb.Ancova())]
    for result in *results, ecb.analyze(data, default), ecb.tipping_point(data, default):
        text = " ".join(result.summary().split())
        assert text.count("allocation differs") == text.count("(67% to 86% treated)") == said


@pytest.mark.parametrize("method", [ecb.PrognosticBorrowing(), ecb.NoBorrowing()])
def test_in_a_large_trial_the_score_interval_is_the_standardised_one(method):
    """The crude risks, 0.27 and 0.30, are far from the trial's averages, 0.48 and 0.19."""
    n, risks = np.array([[900, 2100], [2700, 300]]), np.array([[0.9, 0.34], [0.06, 0.04]])
    y = np.concatenate([np.arange(k) < k * p for k, p in zip(n.flat, risks.flat, strict=True)])
    result = ecb.analyze(replace(stratified(n, binary=True), trial_y=y), method, 100)
    assert result.estimate == pytest.approx(0.29, abs=1e-3)
    assert np.ptp(result.ci) / 2 == pytest.approx(1.96 * result.se, rel=0.03)
