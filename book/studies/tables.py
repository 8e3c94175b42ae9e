"""The range of every cell of the paper's simulation tables over many data sets.

Each data set is scored by the paper's recipe: ``sd`` is the plug-in standard error, and ``mse`` is
its square plus the squared error. ``gap`` is the estimate minus the trial-only one, and
``sd_ratio`` the plug-in standard error over the trial-only one. ``mse_over_aib`` is ``mse`` over
AIB's. A column such as ``mse < FB`` is 1 where the method beats FB, so its mean is a share of data
sets. ``mse < baselines`` is 1 where it beats all five baselines at once, and has rows for ``both``
and ``either`` of AIB and ACIB.
"""

import pandas as pd
from _grid import Cell, Grid

from ecb_lib.designs import Linear, Nonlinear

BASELINES = ("NB", "FB", "FCB", "PPP", "ALB")
SEVEN = (*BASELINES, "AIB", "ACIB")
ABLATION = ("NB", "FB", "FCB", "AIB", "ACIB")


def score(trials: pd.DataFrame, truth: float) -> pd.DataFrame:
    """Return a row for each data set, and a column for each quantity and method."""
    wide = trials.pivot(index="replicate", columns="method")
    error, sd, borrowed = (
        wide["estimate"] - truth,
        wide["plugin_se"],
        wide["n_borrowed"],
    )
    mse = error**2 + sd**2
    columns = {
        "estimate": wide["estimate"],
        "abs_bias": error.abs(),
        "sd": sd,
        "mse": mse,
        "n_borrowed": borrowed,
        "gap": wide["estimate"] - wide["trial_only_estimate"],
        "sd_ratio": sd.div(sd["NB"], axis=0),
    }
    # Methods that borrow the same set tie, and rounding must not pick a winner.
    beaten = mse * (1 - 1e-6)
    claims = {f"mse < {rival}": mse.lt(beaten[rival], axis=0) for rival in mse}
    claims["borrows more than AIB"] = borrowed.gt(borrowed["AIB"], axis=0)
    claims["interior minimum"] = (borrowed > 0) & borrowed.lt(
        borrowed["FB"], axis=0
    )
    columns |= {name: held[["AIB", "ACIB"]] for name, held in claims.items()}
    if "FCB" in mse:
        columns["mse < FB"] = claims["mse < FB"][["FCB", "AIB", "ACIB"]]
    if "PPP" in mse:
        columns["mse_over_aib"] = mse[["ACIB"]].div(mse["AIB"], axis=0)
        for name in ("abs_bias", "sd", "mse"):
            best = columns[name][list(BASELINES)].min(axis=1) * (1 - 1e-6)
            wins = columns[name][["AIB", "ACIB"]].lt(best, axis=0)
            columns[f"{name} < baselines"] = wins.assign(
                both=wins.all(axis=1), either=wins.any(axis=1)
            )
    return pd.concat(columns, axis=1, names=["column", "method"]).astype(float)


def ranges(cell: Cell, trials: pd.DataFrame) -> pd.DataFrame:
    scores = score(trials, cell.design.true_effect)
    if cell.labels["design"] == "Other draw":
        scores = scores[["sd", "gap", "n_borrowed", "mse < NB"]]
    table = scores.quantile([0.025, 0.5, 0.975]).T.set_axis(
        ["low", "median", "high"], axis=1
    )
    step = (0.025 * 0.975 / len(scores)) ** 0.5  # the SE of the share beyond an end
    for end, level in ("low", 0.025), ("high", 0.975):
        above, below = min(level + step, 1), max(level - step, 0)
        table[f"{end}_mcse"] = (scores.quantile(above) - scores.quantile(below)) / 2
    table = table.assign(
        mean=scores.mean(), mean_mcse=scores.sem(), n_replicates=scores.count()
    )
    return cell.label(table.reset_index()).assign(
        true_effect=cell.design.true_effect
    )


class Ranges(Grid):
    def summary(self, n_jobs: int) -> pd.DataFrame:
        return pd.concat(
            ranges(
                cell, cell.simulate(cell.n_replicates, n_jobs=n_jobs, summary=False)
            )
            for cell in self.cells
        )


def paper_cell(design: type, delta: int) -> Cell:
    """All seven methods where the paper has a table, and five where it has only figures."""
    names, n_replicates = (SEVEN, 300) if delta in (1, 2, 3) else (ABLATION, 100)
    labels = {"design": design.__name__, "delta": delta}
    return Cell(labels, design(delta=delta), names, n_replicates)


def other_draw(seed: int) -> Cell:
    labels = {"design": "Other draw", "delta": 2, "coefficient_seed": seed}
    return Cell(
        labels, Nonlinear(coefficient_seed=seed), ("NB", "FB", "AIB", "ACIB"), 20
    )


STUDY = Ranges(
    [
        paper_cell(design, delta)
        for design in (Linear, Nonlinear)
        for delta in range(6)
    ]
    + [other_draw(seed) for seed in range(20)]
)
