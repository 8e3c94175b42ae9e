"""The study of scalings, against scikit-learn's scalers and an AIPW estimate made by hand."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import zscore
from sklearn.preprocessing import minmax_scale

import ecb_lib as ecb

STUDIES = Path(__file__).parents[2] / "book" / "studies"
sys.path.insert(0, str(STUDIES))

import scaling  # noqa: E402

AGE_SCHOOL_EARNINGS = [0, 1, 6, 7]
# Where the 573 rows are cut: 185 treated men come first, then 260 controls, then PSID.
CUTS = {"pooled": [], "source": [445], "group": [185, 445]}
FORMULAS = {"as given": np.copy, "z-score": lambda x: zscore(x, ddof=1), "0 to 1": minmax_scale}


@pytest.fixture(scope="module")
def data():
    return ecb.datasets.nsw()


@pytest.fixture(scope="module")
def stored():
    keys = ["formula", "within", "propensity", "model", "seed", "method"]
    return pd.read_csv(STUDIES / "scaling.csv", index_col=keys)


def scaled_by_hand(data, formula, within):
    x = np.vstack([data.trial_x, data.external_x])
    blocks = np.split(x[:, AGE_SCHOOL_EARNINGS], CUTS[within])
    x[:, AGE_SCHOOL_EARNINGS] = np.vstack([FORMULAS[formula](block) for block in blocks])
    return x


@pytest.mark.parametrize(("formula", "within"), scaling.SCALINGS)
def test_a_scaling_uses_the_right_men_and_leaves_the_indicators(data, formula, within):
    found = scaling.rescale(data, formula, within)
    np.testing.assert_allclose(
        np.vstack([found.trial_x, found.external_x]),
        scaled_by_hand(data, formula, within),
        atol=1e-12,
    )


@pytest.mark.parametrize("propensity", scaling.PROPENSITIES)
@pytest.mark.parametrize(("formula", "within"), scaling.SCALINGS)
def test_the_stored_nb_is_the_plain_aipw_estimate(data, stored, formula, within, propensity):
    x = sm.add_constant(scaled_by_hand(data, formula, within)[:445])
    a, y = data.treated, data.trial_y
    m_1, m_0 = (sm.OLS(y[arm], x[arm]).fit().predict(x) for arm in (a, ~a))
    e = a.mean() if propensity == "known" else sm.Logit(1.0 * a, x).fit(disp=False).predict()
    terms = m_1 - m_0 + a * (y - m_1) / e - ~a * (y - m_0) / (1 - e)

    row = stored.loc[formula, within, propensity, "linear", 0, "NB"]
    assert row["estimate"] == pytest.approx(terms.mean(), rel=1e-4)
    assert row["plugin_se"] == pytest.approx(terms.std(ddof=1) / np.sqrt(445), rel=1e-4)


def test_the_whole_grid_is_stored(stored):
    grid = product(scaling.SCALINGS, scaling.PROPENSITIES, scaling.MODELS, ecb.paper_methods())
    assert list(stored.index) == [(*s, p, *m, method) for s, p, m, method in grid]
