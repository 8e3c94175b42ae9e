"""The error of each one-sided test at 2.5%, for prognostic borrowing and ANCOVA.

Every trial tests the true effect, so each side should reject it in 2.5% of trials: ``greater``
counts false claims that the effect is larger, and ``less`` that it is smaller. At a non-zero risk
difference that is also the error of a non-inferiority test with that margin. ``power`` is for the
one-sided test of no effect. ``width`` (of the 95% interval) and ``sd`` are over ANCOVA's.

The bounded method is judged at its worst: for each side, the external mean is moved to the edge
of the bound, in the direction that favours a false claim. ``Wald`` is the default's estimate
and standard error in a plain t interval, with no allowance for skewness or for a binary outcome;
a ratio's is on the log scale. ``Fieller`` is the default's interval for a ratio, without being
widened to the log scale's limits.

``warned`` is how often the bounded method calls the external mean an extrapolation or, where
treatment multiplies, how often the summary remarks on a long tail or zeros. ``unwarned`` is how
often, on the worse side, the method errs without saying so.

One score serves all these tests, so the study calls the library below its public interface.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from _settings import (
    HARD,
    REAL_STRATA,
    Hard,
    RareCategory,
    Real,
    Seizures,
    Simulated,
    Zeros,
)
from joblib import Parallel, delayed

import ecb_lib as ecb
from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.intervals import FiellerTest
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.ancova import ancova
from ecb_lib.extensions.bound import Pool
from ecb_lib.inference.result import shape_remarks

N_TRIALS, SEED = 4000, 0
SIZES = [(40, 20), (20, 40), (30, 30), (80, 40)]
STRATIFIED = [(40, 20), (30, 30)]  # the sizes that are also run with strata


class FiellerAlone(FiellerTest):
    statistic = FiellerTest.contrast_statistic


@dataclass(frozen=True)
class Cell:
    design: Simulated | Real | Hard | Zeros | Seizures
    effects: tuple[str, ...] = ("difference",)

    @property
    def labels(self) -> dict[str, object]:
        design = self.design
        return {
            "outcome": design.outcome,
            "size": "{} + {}".format(*design.size),
            "strata": design.stratified,
            "treated_risk": design.risks[0],
            "control_risk": design.risks[1],
            "factor": design.factor,
        }

    def one_trial(self, replicate: int) -> list[dict]:
        """A trial that cannot be analysed, such as one with no death, gives no row."""
        design = self.design
        rng = np.random.default_rng([SEED, CELLS.index(self), replicate])
        try:
            sample = Sample.of(design.draw(rng))
        except ecb.DataError:
            return []
        pool = ecb.PrognosticBorrowing()._pool(sample)
        fit = pool.fit if pool else ecb.PrognosticBorrowing()._regression(sample)
        own, df = fit.arm_means(skewed=True), fit.satterthwaite.df([1, -1])
        wald = replace(own, skewness=None, proportions=None, df=df)
        results = {"ANCOVA": ancova(sample), "Prognostic": own, "Wald": wald}
        results["Fieller"] = own
        rows = [
            {"replicate": replicate, "method": name, "effect": effect}
            | self.judge(arms, effect, fieller_alone=name == "Fieller")
            | {"warned": float(bool(shape_remarks(sample, effect)))}
            for name, arms in results.items()
            for effect in self.effects
            if name != "Fieller" or effect == "ratio"
            if arms.variance() > 0 or arms.binary
            if effect == "difference" or arms.means.min() > 0
        ]
        if design.factor == 1:
            labels = {
                "replicate": replicate,
                "method": "Bounded",
                "effect": "difference",
            }
            rows.append(labels | self.judge_bound(pool, own))
        return rows

    def judge_bound(
        self, pool: Pool | None, unbounded: ArmMeans
    ) -> dict[str, float]:
        design, truth = self.design, self.design.truth("difference")
        gamma = pool.best_share(design.bound) if pool else 0
        arms = pool.arm_means(gamma, design.bound) if pool else unbounded
        row = {"warned": float(bool(pool and pool.external.warnings()))}
        for side, sign in ("greater", -1), ("less", 1):
            move = np.array([0, gamma * (sign * design.bound - design.bias)])
            row[side] = (
                replace(arms, means=arms.means + move).test().p_value(truth, side)
            )
        return row

    def judge(
        self, arms: ArmMeans, effect: str, fieller_alone: bool
    ) -> dict[str, float]:
        test, truth = arms.test(effect), self.design.truth(effect)
        if fieller_alone:
            test = FiellerAlone(**vars(test))
        null = np.log(truth) if effect == "ratio" else truth
        row = {side: test.p_value(null, side) for side in ("greater", "less")}
        row["estimate"] = test.estimate
        if truth:
            side = "greater" if self.design.truth("difference") > 0 else "less"
            row["power"] = test.p_value(0, side)
        if not arms.binary:
            row["width"] = np.ptp(test.interval(0.95))
        return row

    def trials(self, count: int) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=ecb.DataWarning):
            return pd.DataFrame(
                row for i in range(count) for row in self.one_trial(i)
            )

    def summary(self, count: int) -> pd.DataFrame:
        trials, table = self.trials(count).set_index("replicate"), []
        for (method, effect), rows in trials.groupby(
            ["method", "effect"], sort=False
        ):
            row = self.labels | {"method": method, "effect": effect}
            row |= {"n_replicates": count, "n_refused": count - len(rows)}
            counts = (rows.filter(["greater", "less", "power"]) < 0.025).sum()
            if method == "Bounded" or self.design.factor != 1:
                silent = rows.loc[rows["warned"] == 0, ["greater", "less"]]
                counts["warned"] = rows["warned"].sum()
                counts["unwarned"] = (silent < 0.025).sum().max()
            if method == "Bounded":
                counts = counts.drop("power", errors="ignore")
            for name, rate in (counts / count).items():
                error = np.sqrt(rate * (1 - rate) / count)
                row |= {name: rate, f"{name}_mcse": error}
            if method != "Bounded":
                other = trials.query("method == 'ANCOVA' and effect == @effect")
                both = rows.index.intersection(other.index)
                row |= ratios(rows.loc[both], other.loc[both])
            table.append(row)
        return pd.DataFrame(table)


def ratios(rows: pd.DataFrame, ancova: pd.DataFrame) -> dict[str, float]:
    """The real SD, and for an outcome that is not binary the mean width, over ANCOVA's.

    A ratio's are on the log scale. Its interval can be endless, and is then left out.
    """
    squares = [(t["estimate"] - t["estimate"].mean()) ** 2 for t in (rows, ancova)]
    figures, row = {"sd": (*squares, 0.5)}, {}
    if ancova["width"].notna().all():
        finite = np.isfinite(rows["width"])
        figures["width"] = rows["width"][finite], ancova["width"][finite], 1
    for name, (top, bottom, power) in figures.items():
        ratio = (top.mean() / bottom.mean()) ** power
        error = (top / top.mean() - bottom / bottom.mean()).sem()
        row |= {name: ratio, f"{name}_mcse": power * ratio * error}
    return row


CELLS = []
for size in SIZES:
    for stratified in (False, True) if size in STRATIFIED else (False,):
        CELLS += [
            Cell(Simulated(outcome, size, stratified))
            for outcome in ("normal", "lognormal", "count", "survival")
        ]
        CELLS += [
            Cell(Simulated("binary", size, stratified, (risk, risk)))
            for risk in (0.05, 0.15, 0.5)
        ]
    CELLS += [Cell(Real(name, size)) for name in REAL_STRATA]
    CELLS += [
        Cell(Simulated("binary", size, size == SIZES[3], risks))
        for risks in ((0.35, 0.1), (0.7, 0.8), (0.87, 0.97))
    ]
CELLS += [Cell(Real(name, SIZES[0], True)) for name in REAL_STRATA]
CELLS += [
    Cell(Simulated("lognormal", size, factor=factor), ("difference", "ratio"))
    for size in SIZES[:1] + SIZES[2:3]
    for factor in (0.5, 2)
]
CELLS += map(Cell, [*HARD, *map(RareCategory, (1, 2, 3))])
CELLS += [
    Cell(Zeros(size, 0.5), ("ratio",)) for size in ((40, 20), (30, 30), (50, 50))
]
CELLS += [Cell(Seizures(change=True)), Cell(Seizures(change=False), ("ratio",))]


class Study:
    def summary(self, n_jobs: int) -> pd.DataFrame:
        return pd.concat(
            Parallel(n_jobs)(delayed(c.summary)(N_TRIALS) for c in CELLS)
        )

    def replicates(self) -> pd.DataFrame:
        return pd.concat(cell.trials(1).assign(**cell.labels) for cell in CELLS)


STUDY = Study()
