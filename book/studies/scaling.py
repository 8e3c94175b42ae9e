"""The paper's Table 5 under seven ways of scaling the continuous covariates.

The paper says that it standardised age, education and earnings, but not by which formula or over
which men. Each scaling is a reading of that sentence, and no claim about what the authors ran.

The grid was fixed before this study was run, but it is not blind. An exploratory search of 12
settings, with the published numbers in view, had found that one of them comes close: 0 to 1
within each group, with the linear model and the known propensity score.

With a fitted propensity score, that scaling makes the library warn of a score near 1. The warning
is part of the result, which chapter 8 explains.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ecb_lib as ecb

CONTINUOUS = ["age", "education", "re74", "re75"]
# A formula, and the men over whom it is computed. The sources are NSW and PSID; the groups are
# NSW's treated, NSW's controls and PSID.
SCALINGS = [
    ("as given", "pooled"),
    *product(["z-score", "0 to 1"], ["pooled", "source", "group"]),
]
PROPENSITIES = ["fitted", "known"]
# The linear model has no use for its seed. The network is the library's default.
MODELS = [("linear", 0), ("network", 0), ("network", 1)]


def rescale(data: ecb.HybridTrial, formula: str, within: str) -> ecb.HybridTrial:
    """Return the data with the continuous covariates scaled, and the indicators as they were."""
    if formula == "as given":
        return data
    x = pd.DataFrame(
        np.vstack([data.trial_x, data.external_x]), columns=data.covariates
    )
    in_trial = np.arange(len(x)) < len(data.trial_x)
    treated = np.append(data.treated, np.zeros(data.n_external, dtype=bool))
    labels = {
        "pooled": np.zeros(len(x)),
        "source": in_trial,
        "group": [in_trial, treated],
    }
    formulas = {
        "z-score": lambda v: (v - v.mean()) / v.std(),
        "0 to 1": lambda v: (v - v.min()) / (v.max() - v.min()),
    }
    x[CONTINUOUS] = x.groupby(labels[within])[CONTINUOUS].transform(
        formulas[formula]
    )
    return replace(
        data, trial_x=x[in_trial].to_numpy(), external_x=x[~in_trial].to_numpy()
    )


def table_5(
    formula: str, within: str, propensity: str, model: str, seed: int
) -> pd.DataFrame:
    """Return a row for each of the seven methods. As in the paper, bias is measured from NB."""
    data = rescale(ecb.datasets.nsw(), formula, within)
    methods = ecb.paper_methods(
        outcome_model=ecb.Linear() if model == "linear" else ecb.MLP(seed=seed),
        propensity=data.treated.mean() if propensity == "known" else None,
        step=5,
    )
    fits = {name: method.fit(data) for name, method in methods.items()}
    return pd.DataFrame(
        {
            "formula": formula,
            "within": within,
            "propensity": propensity,
            "model": model,
            "seed": seed,
            "method": name,
            "n_borrowed": fit.n_borrowed,
            "estimate": fit.estimate,
            "plugin_se": fit.plugin_se,
            "mse": (fit.estimate - fits["NB"].estimate) ** 2 + fit.plugin_se**2,
        }
        for name, fit in fits.items()
    )


class Scalings:
    """Every scaling, propensity score and outcome model."""

    def summary(self, n_jobs: int) -> pd.DataFrame:
        jobs = (
            delayed(table_5)(*scaling, propensity, *model)
            for scaling, propensity, model in product(
                SCALINGS, PROPENSITIES, MODELS
            )
        )
        return pd.concat(Parallel(n_jobs)(jobs))

    def replicates(self) -> pd.DataFrame:
        linear = [table_5(*scaling, "known", "linear", 0) for scaling in SCALINGS]
        return pd.concat(
            [*linear, table_5("z-score", "group", "fitted", "network", 0)]
        )


STUDY = Scalings()
