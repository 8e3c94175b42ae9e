"""The paper's simulation tables under every reading in ``_readings.py``.

The data sets are those of the study ``tables``. ``draw`` counts the draws of the Nonlinear design's
coefficients that give the published true effect; draw 0 is the book's.

``gap`` and ``sd_ratio`` compare the estimate and its plug-in SD with NB's. ``relative_mse`` is the
real MSE over NB's. ``beats ...`` is 1 where ACIB has the smaller MSE by the paper's recipe.
``as published`` is 1 where FCB lies 0.05 or more from NB at δ = 1, 2 and 3, and that distance
varies by at most 0.002, as in the Linear tables.
"""

from functools import cache
from itertools import count, islice

import numpy as np
import pandas as pd
from _readings import Controls, baselines, calibrated
from _summaries import ratio, summarise
from joblib import Parallel, delayed

import ecb_lib as ecb
from ecb_lib.designs import Linear, Nonlinear

N_REPLICATES, N_DRAWS = 300, 5
CELL = ["design", "draw", "delta", "shift"]
KEYS = [*CELL, "method", "reading"]


@cache
def cells() -> dict[tuple, object]:
    effects = ((s, Nonlinear(coefficient_seed=s).true_effect) for s in count())
    seeds = list(islice((s for s, e in effects if abs(e - 0.127) < 0.005), N_DRAWS))
    found = {("Linear", 0, 3, 0.5): Linear(delta=3, shift=0.5)}
    for delta in 1, 2, 3:
        found["Linear", 0, delta, 0] = Linear(delta=delta)
        for draw, seed in enumerate(seeds if delta == 2 else seeds[:1]):
            design = Nonlinear(delta=delta, coefficient_seed=seed)
            found["Nonlinear", draw, delta, 0] = design
    return found


def one_data_set(replicate: int) -> pd.DataFrame:
    """Every design gets the same patients and noise."""
    rows, controls = [], None
    for cell, design in cells().items():
        stream = np.random.SeedSequence(0, spawn_key=(replicate,))
        data = design.draw(np.random.default_rng(stream))
        model = ecb.Linear() if cell[0] == "Linear" else ecb.Exponential()
        aib = ecb.InfluenceBorrowing(outcome_model=model, step=50)
        controls, fits = (
            controls or Controls(data),
            {("AIB", "none"): aib.fit(data)},
        )
        for reading, other in calibrated(data, model, controls).items():
            fits["ACIB", reading] = aib.fit(other)
        if cell[1] == 0 and cell[3] == 0:
            fits |= baselines(data, model)
        nb = fits["AIB", "none"].path.loc[0, ["estimate", "plugin_se"]]
        common = (*nb, design.true_effect)
        for (method, reading), fit in fits.items():
            figures = fit.estimate, fit.plugin_se, fit.n_borrowed
            rows.append((*cell, method, reading, *figures, *common))
            if method == "ACIB":  # its path ends at FCB
                end = fit.path.iloc[-1][["estimate", "plugin_se"]]
                rows.append((*cell, "FCB", reading, *end, data.n_external, *common))
    columns = [*KEYS, "estimate", "sd", "n_borrowed", "nb", "nb_sd", "truth"]
    return pd.DataFrame(rows, columns=columns).assign(replicate=replicate)


def figures(trials: pd.DataFrame) -> dict[tuple, pd.Series]:
    """Return each figure's value in every data set, by cell, method, reading and name."""
    found = {}
    trials = trials.set_index("replicate").eval("square = (estimate - truth) ** 2")
    trials["mse"] = trials["square"] + trials["sd"] ** 2
    groups = dict(iter(trials.groupby(KEYS, sort=False)))
    for key, rows in groups.items():
        cell, (method, reading) = key[:4], key[4:]
        own = {
            "gap": rows["estimate"] - rows["nb"],
            "sd_ratio": rows["sd"] / rows["nb_sd"],
            "n_borrowed": rows["n_borrowed"],
            "relative_mse": ratio(
                rows["square"], (rows["nb"] - rows["truth"]) ** 2
            ),
        }
        if method == "ALB":
            aib = groups[*cell, "AIB", "none"]
            own["AIB's relative_mse"] = ratio(aib["square"], rows["square"])
        if method == "ACIB" and cell[1:] == (0, 2, 0):
            rivals = {"AIB": ("AIB", "none"), "FCB": ("FCB", reading)}
            rivals |= {f"PPP, {k[5]}": k[4:] for k in groups if k[4] == "PPP"}
            for name, rival in rivals.items():  # rounding must not break a tie
                beaten = groups[*cell, *rival]["mse"] * (1 - 1e-6)
                own[f"beats {name}"] = rows["mse"] < beaten
        if method == "FCB" and cell == ("Linear", 0, 2, 0):
            by_delta = (
                groups["Linear", 0, d, 0, method, reading] for d in (1, 2, 3)
            )
            gaps = pd.concat([t["estimate"] - t["nb"] for t in by_delta], axis=1)
            drift = gaps.max(axis=1) - gaps.min(axis=1)
            own["as published"] = (gaps.abs().min(axis=1) >= 0.05) & (
                drift <= 0.002
            )
        found |= {
            (*key, name): values.astype(float) for name, values in own.items()
        }
    return found


class Readings:
    def summary(self, n_jobs: int) -> pd.DataFrame:
        runs = Parallel(n_jobs)(map(delayed(one_data_set), range(N_REPLICATES)))
        ranged = ["gap", "sd_ratio", "n_borrowed"]
        return summarise(figures(pd.concat(runs)), KEYS, ranged)

    def replicates(self) -> pd.DataFrame:
        return one_data_set(0)


STUDY = Readings()
