"""A new ranking or model works as CONTRIBUTING says, and its mistakes surface as themselves."""

import inspect
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.base import BaseEstimator, RegressorMixin

import ecb_lib as ecb
from ecb_lib.models import regression

GUIDE = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(encoding="utf-8")
RANKING, MODEL = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
SMALL = ecb.designs.Linear(n_treated=40, n_controls=30, n_external=50)


def run(source, **names):
    exec(source, names := names | {"__name__": __name__})
    return names


def test_the_recipe_for_a_ranking(nsw, capsys):
    method = run(RANKING)["ByResidual"]
    assert "Residual borrowed" in capsys.readouterr().out
    x, y = sm.add_constant(nsw.trial_x[~nsw.treated]), nsw.trial_y[~nsw.treated]
    residuals = nsw.external_y - sm.OLS(y, x).fit().predict(sm.add_constant(nsw.external_x))
    fit = method().fit(nsw)
    assert fit.details["residuals"] == pytest.approx(residuals, abs=1e-3)
    assert fit.n_borrowed and set(fit.borrowed) == set(abs(residuals).argsort()[: fit.n_borrowed])
    assert method(calibration=ecb.Calibration()).fit(nsw).method == "Residual, calibrated"


def test_the_recipe_for_a_model(capsys):
    model, rng = run(MODEL)["Poisson"](), np.random.default_rng(0)
    assert "AIB borrowed" in capsys.readouterr().out
    x = rng.normal(size=(80, 2))
    y = rng.poisson(np.exp(1 + x @ [0.5, -0.3]))
    theirs, ours = sm.GLM(y, sm.add_constant(x), sm.families.Poisson()).fit(), model.fit(x, y)
    assert ours.predict(x) == pytest.approx(theirs.fittedvalues, rel=1e-4)
    jacobian, curvature = ours.jacobian(x).dense(), ours.loss_derivatives(x, y)[1]
    information = jacobian.T * curvature @ jacobian
    assert np.linalg.inv(information) == pytest.approx(theirs.cov_params(), rel=1e-3)


class Shrunk(ecb.Linear):
    """Its setting is no dataclass field, so all its instances compare equal."""

    def __init__(self, factor):
        object.__setattr__(self, "factor", factor)

    def _coefficients(self, *arguments):
        coefficients = super()._coefficients(*arguments)
        coefficients[:, 1:] *= self.factor
        return coefficients


@pytest.mark.parametrize("role", ["outcome_model", "ranking_model"])
def test_models_that_compare_equal_keep_their_own_fits(role):
    data = SMALL.draw(0)
    methods = {str(factor): ecb.InfluenceBorrowing(**{role: Shrunk(factor)}) for factor in (1, 0)}
    apart = [method.fit(data).estimate for method in methods.values()]
    assert Shrunk(1) == Shrunk(0) and apart[0] != apart[1]
    assert list(ecb.compare(data, methods, n_resamples=5)["estimate"]) == pytest.approx(apart)


def test_the_bootstrap_follows_what_the_model_says_and_not_its_class():
    class Declared(Shrunk):
        _is_least_squares = True

    def se(model):
        return ecb.analyze(SMALL.draw(0), ecb.NoBorrowing(outcome_model=model), 30).se

    source = inspect.getsource(ecb.Linear).replace("class Linear", "class Copy")
    copy = run(source, **vars(regression))["Copy"]()
    assert not isinstance(copy, ecb.Linear)
    assert se(copy) == se(Declared(1)) == se(ecb.Linear()) != se(Shrunk(1))


def ranking(rank):
    @dataclass(frozen=True, kw_only=True)
    class Mine(ecb.RankedMethod):
        _names = ("Mine", "Mine, calibrated")

        def _rank(self, sample, model):
            return rank(sample)

    return Mine()


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        ((np.r_[np.nan, np.ones(49)], {}), "1 are missing"),
        ((np.r_[np.inf, np.inf, np.ones(48)], {}), "2 are missing or infinite"),
        ((np.ones(25), {}), r"each of the 50 .* shape \(25,\)"),
        ((np.ones((50, 1)), {}), r"shape \(50, 1\)"),
        (np.ones(50), "the scores and a dict"),
    ],
)
def test_bad_scores_are_refused_by_the_rankings_name(returned, words):
    method = ranking(lambda sample: returned)
    for call in lambda: method.fit(SMALL.draw(0)), lambda: ecb.simulate(SMALL, method, 2):
        with pytest.raises((TypeError, ValueError), match=f"Mine._rank .*{words}") as caught:
            call()
        assert not isinstance(caught.value, ecb.DataError)


def fails_on_copies(error):
    def rank(sample):
        y = sample.y[sample.external]
        if len(set(y)) < len(y):
            raise error("There are copies.")
        return y, {}

    return ranking(rank)


def test_a_bug_that_only_resamples_meet_is_not_a_failed_resample():
    with pytest.raises(ValueError, match=r"^There are copies"):
        ecb.analyze(SMALL.draw(0), fails_on_copies(ValueError), 5)
    with pytest.raises(ecb.DataError, match="5 of 5 resamples failed"):
        ecb.analyze(SMALL.draw(0), fails_on_copies(ecb.DataError), 5)


class Fussy(RegressorMixin, BaseEstimator):
    def __init__(self, most):
        self.most = most

    def fit(self, x, y):
        if y.max() > self.most:
            raise ValueError("Too large.")
        self.mean_ = y.mean()
        return self

    def predict(self, x):
        return np.full(len(x), self.mean_)


def test_a_learner_may_fail_on_some_trials_but_on_all_it_has_a_bug():
    def simulate(most):
        methods = [ecb.Ancova(), ecb.PrognosticBorrowing(outcome_model=Fussy(most))]
        return ecb.simulate(SMALL, methods, 12)

    usual = np.median([SMALL.draw(seed).external_y.max() for seed in range(20)])
    with pytest.warns(ecb.DataWarning, match="analyses failed .* Too large"):
        assert 0 < simulate(usual).loc["Prognostic", "n_failed"] < 12
    with pytest.raises(ValueError, match=r"^Too large"):
        simulate(-np.inf)
