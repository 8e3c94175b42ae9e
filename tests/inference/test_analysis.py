import threading
from dataclasses import dataclass, replace

import joblib
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from tqdm import tqdm

import ecb_lib as ecb
from ecb_lib.core.sample import Sample
from ecb_lib.inference.repeat import repeat

SMALL = ecb.designs.Linear(n_treated=60, n_controls=40, n_external=100)
ACIB = ecb.InfluenceBorrowing(calibration=ecb.Calibration(), step=20)


@dataclass(frozen=True, kw_only=True)
class Flaky(ecb.NoBorrowing):
    """Fails on about ``share`` of the resamples."""

    share: float
    spared: object

    def _estimate(self, sample):
        y = sample.y[sample.treated]
        original = np.array_equal(y, self.spared.trial_y[self.spared.treated])
        if not original and 1000 * y.sum() % 1 < self.share:
            raise ecb.ConvergenceError("made to fail")
        return super()._estimate(sample)


def test_standard_error_of_a_difference_in_means_matches_its_closed_form():
    data = SMALL.draw(0)
    data = ecb.HybridTrial(
        data.trial_x[:, :0], data.treated, data.trial_y, data.external_x[:, :0], data.external_y
    )
    arms = data.trial_y[data.treated], data.trial_y[~data.treated]
    exact = np.sqrt(sum(arm.var(ddof=1) / len(arm) for arm in arms))
    result = ecb.analyze(data, ecb.NoBorrowing(propensity=0.6), n_resamples=1000)
    assert result.se == pytest.approx(exact, rel=4 / np.sqrt(2 * 1000))
    assert result.estimate == pytest.approx(arms[0].mean() - arms[1].mean())
    assert result.ci == pytest.approx(result.trial_only_ci)


def resample(data, rng):
    return ACIB._bootstrap(Sample.of(data)).draw(rng)


def test_each_resample_repeats_the_whole_fit():
    data = SMALL.draw(1)
    result = ecb.analyze(data, ACIB, n_resamples=6, seed=3)
    copies = [resample(data, rng) for rng in np.random.default_rng(3).spawn(6)]
    rebuilt = [ecb.HybridTrial(c.x[:100], c.arm, c.y[:100], c.x[100:], c.y[100:]) for c in copies]
    fits = [ACIB.fit(copy) for copy in rebuilt]
    np.testing.assert_allclose(result.resamples, [fit.estimate for fit in fits])
    assert len({fit.n_borrowed for fit in fits}) > 1


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_resamples_keep_the_trials_patients_and_flip_their_hc2_residuals(seed):
    sample, copy = Sample.of(SMALL.draw(0)), resample(SMALL.draw(0), np.random.default_rng(seed))
    np.testing.assert_array_equal(copy.x[:100], sample.x[:100])
    assert set(copy.y[100:]) < set(sample.y[100:])
    for arm in sample.treated, sample.controls:
        fit = sm.OLS(sample.y[arm], sm.add_constant(sample.x[arm])).fit()
        size = np.abs(fit.resid) / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
        np.testing.assert_allclose(np.abs(copy.y[arm] - fit.fittedvalues), size, atol=1e-5)


@pytest.mark.parametrize(
    "design",
    [
        ecb.designs.Linear(n_treated=30, n_controls=15, n_external=5, effect=0.5),
        ecb.designs.Linear(n_treated=40, n_controls=20, n_external=5),
    ],
    ids=["constant effect", "varying effect"],
)
def test_the_standard_error_matches_the_real_spread_in_a_small_trial(design):
    method = ecb.NoBorrowing(propensity=2 / 3)
    trials = ecb.simulate(design, [method], 300, n_resamples=6, summary=False, progress=False)
    assert np.sqrt(np.mean(trials["se"] ** 2)) == pytest.approx(trials["estimate"].std(), rel=0.15)


def test_a_result_much_wider_than_ancovas_says_so():
    data = ecb.designs.Linear(n_treated=30, n_controls=11, n_external=5, effect=0.5).draw(0)
    wide = ecb.analyze(data, ecb.NoBorrowing(propensity=0.7), 50)
    assert np.ptp(wide.ci) > 1.15 * np.ptp(ecb.analyze(data, ecb.Ancova()).ci)
    assert "times as wide as ANCOVA's" in " ".join(wide.summary().split())
    assert "times as wide" not in ecb.analyze(data, ecb.PrognosticBorrowing()).summary()


@pytest.mark.parametrize("method", [ACIB, ecb.GuardedBorrowing()])
def test_interval_touches_zero_at_the_level_of_the_p_value(method):
    data = replace(SMALL, effect=0.4).draw(2)
    first = ecb.analyze(data, method, n_resamples=20)
    again = ecb.analyze(data, method, len(first.resamples), level=1 - first.p_value)
    assert min(abs(end) for end in again.ci) < 1e-6


def test_guarded_interval_is_no_narrower_than_the_trials():
    result = ecb.analyze(SMALL.draw(0), ecb.GuardedBorrowing(), n_resamples=20)
    assert 1 <= np.diff(result.ci)[0] / np.diff(result.trial_only_ci)[0] < 1.3
    assert "extension" in result.summary()


def test_compare_gives_what_analyze_gives():
    data, methods = SMALL.draw(0), ecb.paper_methods(step=25)
    table = ecb.compare(data, methods, n_resamples=5, seed=1)
    assert list(table.index) == list(methods)
    for name, method in methods.items():
        result = ecb.analyze(data, method, n_resamples=5, seed=1)
        expected = [result.estimate, result.se, *result.ci, result.p_value]
        np.testing.assert_allclose(table.loc[name].iloc[:5], expected)
        assert result.trial_only_ci == pytest.approx(tuple(table.loc["NB", ["ci_low", "ci_high"]]))


def test_failed_resamples_are_counted_and_reported():
    data = SMALL.draw(0)
    with pytest.warns(ecb.DataWarning, match=r"\d+ of 100 resamples failed.*made to fail"):
        result = ecb.analyze(data, Flaky(share=0.08, spared=data), n_resamples=100)
    assert result.n_failed == np.isnan(result.resamples).sum() > 0
    assert f"{result.n_failed} failed with: ConvergenceError" in result.summary()
    assert np.isfinite(result.ci).all()
    with pytest.raises(ecb.DataError, match="too many for an interval"):
        ecb.analyze(data, Flaky(share=0.6, spared=data), n_resamples=50)


def test_summary_says_what_was_borrowed_and_assumed():
    data = replace(SMALL.draw(0), notes=("<b>$x$</b>",))
    result = ecb.analyze(data, ecb.FullBorrowing(), n_resamples=5)
    text = " ".join(result.summary().split())
    for phrase in (
        "trial only",
        "ANCOVA",
        "unadjusted",
        "borrowed 100 of 100",
        "only under exchangeability",
    ):
        assert phrase in text
    assert "&lt;b&gt;" in result._repr_html_()


def test_an_outcome_that_the_arm_determines_has_no_interval():
    data = SMALL.draw(0)
    with pytest.raises(ecb.DataError, match="same in every resample"):
        ecb.analyze(replace(data, trial_y=2.0 * data.treated), ecb.NoBorrowing(), n_resamples=5)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"n_resamples": 1}, ValueError, "n_resamples"),
        ({"level": 95}, ValueError, "level"),
        ({"seed": None}, ValueError, "seed"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"n_jobs": 1.5}, ValueError, "n_jobs"),
        ({"method": ecb.NoBorrowing}, TypeError, "parentheses"),
        ({"method": "AIB"}, TypeError, "NoBorrowing"),
        ({"method": [ACIB]}, TypeError, "compare"),
    ],
)
def test_bad_settings_are_named(options, error, words):
    with pytest.raises(error, match=words):
        ecb.analyze(SMALL.draw(0), **{"method": ACIB, **options})


def test_methods_that_share_a_name_are_refused():
    with pytest.raises(ValueError, match="share a name"):
        ecb.compare(SMALL.draw(0), [ACIB, replace(ACIB, step=10)])


def test_workers_and_a_dask_cluster_give_identical_numbers():
    distributed = pytest.importorskip("distributed")

    def run(n_jobs):
        data = SMALL.draw(0)
        return [
            ecb.analyze(data, ACIB, 8, n_jobs=n_jobs).resamples,
            ecb.randomization_test(data, ACIB, 8, n_jobs=n_jobs).permutations,
            ecb.simulate(SMALL, [ACIB], 3, n_jobs=n_jobs, n_resamples=3).to_numpy(float),
        ]

    alone = run(1)
    with joblib.parallel_config(backend="multiprocessing"):
        pooled = run(2)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        with distributed.get_task_stream() as stream:
            remote = run(1)
        assert len(stream.data) >= 3
    for first, second, third in zip(alone, pooled, remote, strict=True):
        np.testing.assert_array_equal(first, second)
        np.testing.assert_array_equal(first, third)


def test_progress_bar_shows_unless_turned_off(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    at_once = {"delay": 0, "disable": False}
    monkeypatch.setattr("ecb_lib.inference.repeat.tqdm", lambda *a, **k: tqdm(*a, **k | at_once))
    ecb.analyze(SMALL.draw(0), ACIB, n_resamples=3, progress=False)
    assert capsys.readouterr() == ("", "")
    ecb.analyze(SMALL.draw(0), ACIB, n_resamples=3)
    assert "resamples" in capsys.readouterr().err
    monkeypatch.setenv("TQDM_DISABLE", "1")
    ecb.analyze(SMALL.draw(0), ACIB, n_resamples=3)
    assert capsys.readouterr() == ("", "")


def test_parallel_config_sets_the_workers():
    def threads():
        return set(repeat(lambda rng: threading.get_ident(), 4, 0, 1, None))

    assert threads() == {threading.get_ident()}
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert threading.get_ident() not in threads()


@dataclass(frozen=True, kw_only=True)
class Wild(Flaky):
    """Where Flaky would fail, it is out by a million."""

    def _estimate(self, sample):
        try:
            return super()._estimate(sample)
        except ecb.ConvergenceError:
            return ecb.NoBorrowing()._estimate(
                replace(sample, y=sample.y + 1e6 * (np.arange(200) < 60))
            )


def test_wild_resamples_are_capped_and_reported():
    data = SMALL.draw(0)
    with pytest.warns(ecb.DataWarning, match="wild estimates"):
        result = ecb.analyze(data, Wild(share=0.04, spared=data), n_resamples=200)
    tame = ecb.analyze(data, ecb.NoBorrowing(), n_resamples=200)
    assert tame.se < result.se < 4 * tame.se < result.resamples.std()
    assert "wild estimates" in " ".join(result.summary().split())
    assert "wild" not in tame.summary()
