"""Settings, their errors, and what a fit shows."""

import pickle
import re
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import ecb_lib as ecb
from ecb_lib.core.sample import Sample
from ecb_lib.methods import ranked
from optional_torch import HAS_TORCH

BAD_VALUES = [
    (ecb.NoBorrowing, "propensity", [0, 1, -0.1, np.nan, "0.5", True, [0.5]]),
    (ecb.NoBorrowing, "folds", [0, 2.0, True]),
    (ecb.NoBorrowing, "seed", [-1, None, 0.5]),
    (ecb.InfluenceBorrowing, "step", [0, -5, 2.5, "5"]),
    (ecb.AdaptiveLasso, "power", [-1, np.inf, None]),
    (ecb.ConjugateGradient, "tolerance", [0, np.nan]),
    (ecb.ConjugateGradient, "max_iterations", [0]),
    (ecb.MLP, "hidden", [(), (0,), (4, 2.5), None]),
    (ecb.MLP, "epochs", [0]),
    (ecb.MLP, "seed", [-1]),
    (ecb.MLP, "learning_rate", [0]),
    (ecb.MLP, "weight_decay", [-1]),
    (ecb.MLP, "damping", [0]),
]
BAD_TYPES = [
    (ecb.NoBorrowing, "outcome_model", ["linear", ecb.Linear, Ridge, StandardScaler()]),
    (ecb.FullBorrowing, "calibration", [True, ecb.Calibration]),
    (ecb.InfluenceBorrowing, "solver", ["direct", ecb.DirectSolver]),
    (ecb.PowerPrior, "weighted", ["no", 0.5]),
    (ecb.Calibration, "smooth", ["no", 0.5]),
    (ecb.MLP, "device", [None]),
]


@pytest.mark.parametrize(("kind", "name", "values"), BAD_VALUES + BAD_TYPES)
def test_a_bad_setting_is_named(kind, name, values):
    if kind is ecb.MLP:
        pytest.importorskip("torch")
    error = ValueError if any(values is row[2] for row in BAD_VALUES) else TypeError
    for value in values:
        with pytest.raises(error, match=f"{name}.* must .*; got"):
            kind(**{name: value})


def test_a_learner_cannot_rank(nsw):
    with pytest.raises(TypeError, match="must be differentiable"):
        ecb.GuardedBorrowing(ranking_model=Ridge())
    with pytest.raises(TypeError, match="must be differentiable"):
        ecb.influence_scores(nsw, Ridge())


def test_data_must_be_a_hybrid_trial():
    with pytest.raises(TypeError, match=r"got DataFrame.*from_frames"):
        ecb.NoBorrowing().fit(pd.DataFrame())


def test_more_folds_than_patients(draw):
    with pytest.raises(ecb.DataError, match="folds=51 exceeds the 50 patients"):
        ecb.NoBorrowing(folds=51).fit(draw())


def test_a_million_candidates_are_refused_before_any_model_is_fitted(draw, monkeypatch):
    monkeypatch.delattr(ecb.Method, "_estimate")
    with pytest.raises(ValueError, match=r"1,000,000 candidate sets.*Use step=\d+ or more"):
        ecb.InfluenceBorrowing(step=1).fit(draw(external=1_000_000, covariates=1))


@pytest.mark.parametrize("limit", [{"_MAX_WORK": 1000}, {"_MAX_HESSIAN_ENTRIES": 50}])
def test_the_step_that_a_refusal_names_is_the_smallest_that_works(draw, monkeypatch, limit):
    monkeypatch.setattr(ranked, *next(iter(limit.items())))
    with pytest.raises(ValueError, match="Use step=") as refusal:
        ecb.InfluenceBorrowing(step=1).fit(draw())
    step = int(re.search(r"Use step=(\d+)", str(refusal.value))[1])
    assert ecb.InfluenceBorrowing(step=step).fit(draw()).path.index[1] == step
    with pytest.raises(ValueError, match="Use step="):
        ecb.InfluenceBorrowing(step=step - 1).fit(draw())


@pytest.mark.parametrize(
    ("step", "ks"), [(None, [*range(0, 128, 3), 128]), (64, [0, 64, 128]), (500, [0, 128])]
)
def test_the_grid_holds_nobody_and_everybody(draw, step, ks):
    assert list(ecb.InfluenceBorrowing(step=step).fit(draw(external=128)).path.index) == ks


def test_methods_that_share_a_sample_do_not_disturb_each_other(draw, all_methods):
    data = draw()
    sample = Sample.of(data)
    for options in (
        {},
        {"propensity": 0.3},
        {"outcome_model": ecb.Exponential()},
        {"folds": 2},
        {"folds": 2, "seed": 1},
        {"folds": 1, "outcome_model": Ridge(1)},
        {"folds": 1, "outcome_model": Ridge(100)},
    ):
        for method in all_methods(step=40, **options).values():
            assert method._estimate(sample).effect == method.fit(data).estimate


def test_methods_and_fits_survive_pickling(draw, all_methods):
    data, methods = draw(), all_methods(step=20)
    for model in [ecb.MLP(epochs=2), Ridge()] if HAS_TORCH else [Ridge()]:
        methods[repr(model)] = ecb.InfluenceBorrowing(outcome_model=model, step=20)
    for method in methods.values():
        fit = method.fit(data)
        method_copy, fit_copy = pickle.loads(pickle.dumps((method, fit)))
        assert method_copy.fit(data).estimate == fit_copy.estimate == fit.estimate
        assert repr(fit_copy) == repr(fit)


def test_a_fit_is_frozen_and_has_no_interval(nsw):
    fit = ecb.InfluenceBorrowing(step=5).fit(nsw)
    assert not hasattr(fit, "se")
    assert not hasattr(fit, "ci")
    assert fit.summary().split("\n\n")[0].split()[-4:] == ["AIB", "1.62", "0.66", "128"]
    with pytest.raises(FrozenInstanceError):
        fit.estimate = 0


def test_borrowed_positions_count_the_rows_that_were_dropped(draw):
    data = draw(covariates=0)
    trial = pd.DataFrame({"y": data.trial_y, "a": data.treated})
    external = pd.DataFrame({"y": [4, np.nan, 5], "site": "A"}, index=[7, 8, 9])
    with pytest.warns(ecb.DataWarning):
        data = ecb.HybridTrial.from_frames(
            trial, external, outcome="y", treatment="a", covariates=[], missing="drop"
        )
    assert ecb.FullBorrowing().fit(data).borrowed.tolist() == [0, 2]


def test_the_name_of_a_covariate_stays_text_in_html(draw):
    data = draw(covariates=1)
    data = replace(data, trial_x=np.ones(110), external_x=np.ones(40), covariates=["<b>$ & $</b>"])
    html = ecb.NoBorrowing().fit(data)._repr_html_()
    assert "&lt;b&gt;$ &amp; $&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "mathjax_ignore" in html


def test_a_partial_set_of_binary_outcomes_reports_its_event_rate():
    fits = (
        (data, ecb.InfluenceBorrowing().fit(data))
        for data in map(ecb.designs.Binary().draw, range(20))
    )
    data, fit = next((data, fit) for data, fit in fits if 0 < fit.n_borrowed < data.n_external)
    (note,) = fit.notes
    assert note.startswith(f"{data.external_y[fit.borrowed].mean():.0%} of the borrowed")
    assert f"against {data.external_y.mean():.0%}" in note
