"""AIB and ACIB when the true effect chooses k, beside Algorithm 1.

The paper says that the controls borrowed in its tables give the optimal MSE. Algorithm 1 measures
bias from NB's estimate, and the tables from the true effect, so we try each as the target. The
data sets are those of the studies ``accuracy`` (δ = 2) and ``tables``.

``relative_mse`` is the real MSE over NB's, and ``trimmed_mse`` is the same without the 1% of data
sets in which NB errs most. ``worst_share`` is their share of NB's squared errors. ``gap`` is the
estimate less NB's. ``same_k`` is 1 where the rule borrows as many as Algorithm 1. A column that
ends in ``if lucky`` counts only the data sets in which NB errs by no more than in the paper's
Nonlinear tables. The rule ``k = 50`` and its like borrow that many in every data set.
"""

import numpy as np
import pandas as pd
from _grid import methods
from _summaries import ratio, summarise
from joblib import Parallel, delayed

from ecb_lib.designs import Linear, Nonlinear

N_REPLICATES = {1: 300, 2: 2000, 3: 300}  # for each δ
KEYS = ["design", "delta", "method"]
LUCKY = 0.021


def paths(kind: type, delta: int, replicates: range) -> pd.DataFrame:
    """The error and plug-in SE of each method at every k, a row for each."""
    design, tables = kind(delta=delta), []
    for replicate in replicates:
        stream = np.random.SeedSequence(0, spawn_key=(replicate,))
        data = design.draw(np.random.default_rng(stream))
        for name, method in methods(design, ("AIB", "ACIB")).items():
            path = method.fit(data).path
            table = {
                "design": kind.__name__,
                "delta": delta,
                "method": name,
                "replicate": replicate,
                "k": path.index,
                "error": path["estimate"].to_numpy() - design.true_effect,
                "plugin_se": path["plugin_se"].to_numpy(),
            }
            tables.append(pd.DataFrame(table))
    return pd.concat(tables)


def figures(rows: pd.DataFrame) -> dict[tuple[str, str], pd.Series]:
    """Each figure's value in every data set of one design and method, by rule and name."""
    wide = rows.pivot(index="replicate", columns="k")
    error, se = wide["error"], wide["plugin_se"]
    nb = error[0]
    chosen = {
        "Algorithm 1": (error.sub(nb, axis=0) ** 2 + se**2).idxmin(axis=1),
        "true effect": (error**2 + se**2).idxmin(axis=1),
    }
    usual, lucky = nb.abs() < nb.abs().quantile(0.99), nb.abs() <= LUCKY
    found = {("NB", "worst_share"): ratio(nb**2 * ~usual, nb**2)}
    for rule, k in chosen.items():
        own = error.stack()[list(k.items())].droplevel("k")
        same = (k == chosen["Algorithm 1"]).astype(float)
        values = {
            "relative_mse": ratio(own**2, nb**2),
            "trimmed_mse": ratio(own[usual] ** 2, nb[usual] ** 2),
            "gap": own - nb,
            "n_borrowed": k,
            "n_borrowed if lucky": k[lucky],
            "same_k": same,
            "same_k if lucky": same[lucky],
        }
        found |= {(rule, name): value for name, value in values.items()}
    for k in error.columns[1:]:
        found[f"k = {k}", "relative_mse"] = ratio(error[k] ** 2, nb**2)
    return found


class Oracle:
    def summary(self, n_jobs: int) -> pd.DataFrame:
        runs = Parallel(n_jobs)(
            delayed(paths)(kind, delta, range(start, start + 100))
            for kind in (Linear, Nonlinear)
            for delta, n_replicates in N_REPLICATES.items()
            for start in range(0, n_replicates, 100)
        )
        found = {
            (*key, *name): values
            for key, rows in pd.concat(runs).groupby(KEYS, sort=False)
            for name, values in figures(rows).items()
        }
        ranged = ["gap", "n_borrowed", "n_borrowed if lucky"]
        return summarise(found, [*KEYS, "rule"], ranged)

    def replicates(self) -> pd.DataFrame:
        return pd.concat(paths(kind, 2, range(1)) for kind in (Linear, Nonlinear))


STUDY = Oracle()
