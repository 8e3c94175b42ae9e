"""Do plans from a small pilot come true, in real patients?

A pilot with 30 controls is drawn from a real control arm, and ``Resampled`` plans from it a trial
of 60 + 30. That trial is then run on the control arm itself. Real patients are drawn without
replacement, so none has a copy. The external controls are either a real source, or, for a plan
with ``exchangeable=True``, the patients of the control arm who are not in the trial.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from _patients import population
from joblib import Parallel, delayed

import ecb_lib as ecb

N_TREATED, N_CONTROLS = 60, 30
N_PILOTS, TRIALS_PER_PILOT, N_REAL = 200, 16, 2000
#: For each outcome: its population, and the effect that is added to the treated.
OUTCOMES = {
    "earnings": ("NSW", 3.0),
    "pocket depth": ("OPT", 0.2),
    "high earnings": ("NSW", 0.25),
    "shallow pockets": ("OPT", 0.25),
    "no recurrence": ("GBSG", 0.25),
}
TEST = {"alternative": "greater", "level": 0.975, "progress": False}


@cache
def patients(outcome: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the covariates and outcomes of the control arm, and of the external source."""
    *tables, columns = population(OUTCOMES[outcome][0])
    found = []
    for table in tables:
        y = table[columns["outcome"]]
        if outcome == "high earnings":
            y = y > 10
        elif outcome == "shallow pockets":
            y = y < tables[0][columns["outcome"]].median()
        elif (
            outcome == "no recurrence"
        ):  # among those whose state at three years is known
            free = y >= columns["horizon"]
            y = free[free | (table["status"] == 1)]
        x = table.loc[y.index, columns["covariates"]]
        found.append((x.to_numpy(float), y.to_numpy(float)))
    return found


def is_binary(y: np.ndarray) -> bool:
    return bool(np.isin(y, [0, 1]).all())


@dataclass(frozen=True)
class Real:
    """The trial itself. Treatment adds the effect, or gives an event to some who had none."""

    outcome: str
    exchangeable: bool

    @property
    def true_effect(self) -> float:
        return OUTCOMES[self.outcome][1]

    def draw(self, seed: int | np.random.Generator) -> ecb.HybridTrial:
        rng, ((x, y), external) = (
            np.random.default_rng(seed),
            patients(self.outcome),
        )
        trial, rest = np.split(rng.permutation(len(y)), [N_TREATED + N_CONTROLS])
        treated, change = np.arange(len(trial)) < N_TREATED, self.true_effect
        if is_binary(y):
            helped = rng.random(len(trial)) < change / (1 - y.mean())
            change = helped * (1 - y[trial])
        if self.exchangeable:
            external = x[rest], y[rest]
        return ecb.HybridTrial(
            x[trial], treated, y[trial] + change * treated, *external
        )


def simulate(design: object, outcome: str, count: int, seed: int) -> pd.DataFrame:
    """Return the SE of each analysis in each trial, and whether it claims a benefit."""
    methods = {
        "ANCOVA": ecb.Ancova(),
        "Prognostic": ecb.PrognosticBorrowing(),
        "Bounded": ecb.PrognosticBorrowing(
            bound=0.25 * patients(outcome)[0][1].std()
        ),
    }
    rows = ecb.simulate(design, methods, count, seed, summary=False, **TEST)
    rows = rows[rows["failure"] == ""]
    return rows[["method", "estimate", "se"]].assign(
        power=1.0 * (rows["ci_low"] > 0)
    )


def plan(real: Real, seed: int, count: int) -> pd.DataFrame:
    """Return what one pilot promises. Only its controls and its external source are used."""
    pilot = real.draw(seed)
    design = ecb.designs.Resampled(
        pilot, effect=real.true_effect, exchangeable=real.exchangeable
    )
    try:
        rows = simulate(design, real.outcome, count, seed + 1)
    except ecb.DataError:  # the pilot's risk leaves no room for the effect
        return pd.DataFrame()
    return rows.groupby("method", as_index=False)[["se", "power"]].mean()


def compare(planned: pd.DataFrame, real: pd.DataFrame) -> dict[str, float]:
    """Summarise one method. ``planned`` has a row for each pilot, ``real`` for each trial."""
    true_se = real["se"].mean()
    ratios = planned["se"] / true_se
    error_of_truth = real["se"].sem() / true_se
    row = {
        "se_ratio": ratios.mean(),
        "se_ratio_mcse": np.hypot(ratios.sem(), ratios.mean() * error_of_truth),
        "true_se": true_se,
        "true_sd": real["estimate"].std(),
    }
    for name, share in ("low", 0.1), ("high", 0.9):
        step = np.sqrt(share * (1 - share) / len(ratios))
        below, row[f"se_ratio_{name}"], above = ratios.quantile(
            [share - step, share, share + step]
        )
        row[f"se_ratio_{name}_mcse"] = (above - below) / 2
    for name, rows in ("planned", planned), ("real", real):
        row[f"{name}_power"] = rows["power"].mean()
        row[f"{name}_power_mcse"] = rows["power"].sem()
    return row | {"n_pilots": len(planned), "n_real": len(real)}


DESIGNS = [Real(*case) for case in product(OUTCOMES, (False, True))]


class Study:
    def summary(self, n_jobs: int) -> pd.DataFrame:
        rows = []
        for design in DESIGNS:
            plans = (
                delayed(plan)(design, s, TRIALS_PER_PILOT) for s in range(N_PILOTS)
            )
            planned = pd.concat(Parallel(n_jobs)(plans))
            real = simulate(design, design.outcome, N_REAL, seed=0)
            labels = vars(design) | {
                "binary": is_binary(patients(design.outcome)[0][1])
            }
            rows += [
                labels
                | {"method": method}
                | compare(planned[planned["method"] == method], trials)
                for method, trials in real.groupby("method", sort=False)
            ]
        return pd.DataFrame(rows)

    def replicates(self) -> pd.DataFrame:
        return pd.concat(
            rows[["method", "se", "power"]].assign(**vars(design), trials=kind)
            for design in DESIGNS
            for kind, rows in (
                ("planned", plan(design, 0, 2)),
                ("real", simulate(design, design.outcome, 2, seed=0)),
            )
        )


STUDY = Study()
