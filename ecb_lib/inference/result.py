"""The result of an analysis, and how it reads beside the trial's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats
from ecb_lib.core.display import Report, p_value
from ecb_lib.core.fit import Fit
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.extensions.ancova import ancova, estimand_notes, unadjusted
from ecb_lib.inference.question import Question
from ecb_lib.inference.uncertainty import Uncertainty, check_varies

_CLEARLY_WIDER = 1.15
_MANY_ZEROS = 0.2
ONE_SIDED = (
    "Under a bound, a two-sided interval can put nearly all its error on one side. For a claim at "
    'a one-sided 2.5%, ask for level=0.975 and alternative="greater" or "less".'
)
IMPUTED = (
    "Some covariates were imputed. That can move the external mean at the trial's covariates, so "
    "what is assumed of the external bias, such as a bound, must cover that shift too."
)
_MOVED = (
    "Adjustment took an arm's mean outside the range that its outcomes leave open. It is shown at "
    "the end of that range, and a ratio uses that value. A difference uses the mean as estimated."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis(Report):
    """An estimate with its interval, beside the trial's own analyses.

    Attributes
    ----------
    estimate : float
        On the scale of ``effect``, as are ``null``, the intervals and ``resamples``. A
        difference is ``fit.estimate``: resampling never moves it.
    se : float
        The standard error; for a ratio, that of its logarithm. It is a closed form, or the spread
        of the resamples together with the variance that comes from sampling the covariates.
        A score interval, or one that allows for skewness, is not centred on the estimate.
    ci : tuple of float
        The interval, as ``(low, high)``. A one-sided one runs to the end of the scale.
    p_value : float
        For an average effect of ``null``. It is below ``1 - level`` when ``ci`` excludes that.
    level, effect, null, alternative
        What was asked of :func:`analyze`.
    arms : pandas.DataFrame
        For ``control`` and ``treated``: the arm's ``mean`` at the trial's covariates, its ``se``,
        and two-sided limits ``ci_low`` and ``ci_high`` at ``level``. They are Student's t for a
        continuous outcome. They are Wilson's for a risk, and for a restricted mean as a proportion
        of the horizon. Under a bound, the control's are widened for the bias.
    trial_only_ci : tuple of float
        The same method's interval without the external controls.
    fit : Fit
        The fit to the data as given. Its estimate is always the difference.
    resamples : array of float
        The estimate in each resample; NaN where the fit failed. Empty for a closed form.
    failures : mapping
        How many resamples failed, by reason.
    assumption : str
        What the interval assumes, in plain words.
    """

    estimate: float
    se: float
    ci: tuple[float, float]
    p_value: float
    level: float
    effect: str
    null: float
    alternative: str
    arms: pd.DataFrame
    trial_only_ci: tuple[float, float]
    fit: Fit
    resamples: Floats
    failures: Mapping[str, int]
    assumption: str
    _rows: dict[str, dict[str, float]]
    _lost: dict[str, int]
    _question: Question
    #: A standard error in the outcome's units, which sets the digits that are shown.
    _precision: float
    #: What qualifies this result, and all that the summary says.
    _remarks: list[str]
    _sentences: list[str]

    @property
    def n_failed(self) -> int:
        """The number of resamples whose fit failed."""
        return sum(self.failures.values())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for the method, the same on the trial alone, ANCOVA and no adjustment.

        The columns are ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``p_value``,
        ``treated_mean`` and ``control_mean``. If patients were dropped, ``lost_treated`` and
        ``lost_controls`` follow.
        """
        return pd.DataFrame(self._rows).T.rename_axis("method").assign(**self._lost)

    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        rows = [self._question.written(row, self._precision) for row in self._rows.values()]
        return pd.DataFrame(rows, index=list(self._rows)), self._sentences


def describe(
    data: HybridTrial, sample: Sample, question: Question, fit: Fit, found: Uncertainty
) -> Analysis:
    """Put a method's interval beside those of the trial alone, and say what it means."""
    method, refits = found.method, found.refits
    row, trial_only = question.answer(found.own), question.answer(found.alone)
    rows, borrowing = {fit.method: row}, method._borrowing(fit)
    if found.own is not found.alone:
        rows["trial only"] = trial_only
        borrowing += ' The row "trial only" is the same method with no external control.'
    others, remarks = benchmarks(sample, question, row)
    remarks += _moved(found.own) + _moved(found.alone)

    p = p_value(row["p_value"], question.level).replace("<", "below ")
    opening = (
        f"{borrowing} The table gives the {question.interval}. The p-value is {p}, for "
        f"{question.hypotheses}."
    )
    if len(refits.means):
        opening += f" Of {len(refits.means)} resamples, {refits.n_failed} failed."
    failures = [f"{count} failed with: {reason}" for reason, count in refits.failures.items()]
    if np.isinf(row["se"]):
        remarks.append(
            f"An arm's estimated risk is at the end of its range, so the {question.name} is "
            f"{'infinite' if row['estimate'] else 0} and has no standard error. The interval "
            "and the test still hold."
        )
    if found.own.bias_bound and question.alternative == "two-sided":
        remarks.append(ONE_SIDED)
    remarks += shape_remarks(sample, question.effect)
    assumption = method._assumption_of(fit)
    if fit.weights.any() and sample.imputed.any():
        assumption += f" {IMPUTED}"
    sentences = [opening, *failures[:3], *remarks, assumption, *found.warnings]
    sentences += [_estimand(data, question), *data.notes, *fit.notes]
    arms = [found.own.arm(index, question.level) for index in (1, 0)]
    return Analysis(
        estimate=row["estimate"],
        se=row["se"],
        ci=(row["ci_low"], row["ci_high"]),
        p_value=row["p_value"],
        level=question.level,
        effect=question.effect,
        null=question.tested,
        alternative=question.alternative,
        arms=pd.DataFrame(arms, index=pd.Index(["control", "treated"], name="arm")),
        trial_only_ci=(trial_only["ci_low"], trial_only["ci_high"]),
        fit=fit,
        resamples=question.effects(refits.means[:, :2]),
        failures=refits.failures,
        assumption=assumption,
        _rows=rows | others,
        _lost=lost_columns(data),
        _question=question,
        _precision=precision(sample, found.own),
        _remarks=list(dict.fromkeys([*failures[:3], *remarks])),
        _sentences=list(dict.fromkeys(sentences)),
    )


def precision(sample: Sample, arms: ArmMeans) -> float:
    """Return the SE of the difference. That of two risks can be 0, and is raised to an event."""
    return max(float(np.sqrt(arms.variance())), 1 / sample.n_trial if arms.binary else 0)


def shape_remarks(sample: Sample, effect: str) -> list[str]:
    """Say so if treatment could leave the arms so unlike in shape that a limit errs too often."""
    if sample.outcome_type != "continuous":
        return []
    trial, external = sample.y[sample.trial], sample.y[sample.external]
    # A small trial errs just when it has drawn none of the tail, so the registry is asked too.
    long_tail = (in_trial := _has_long_tail(trial)) or _has_long_tail(external)
    where = "" if in_trial else ", at least among the external controls"
    if effect == "ratio":
        if (zeros := np.mean(trial == 0)) > _MANY_ZEROS:
            shape = f"is zero for {zeros:.0%} of the trial's patients"
        elif long_tail:
            shape = f"has a long tail{where}"
        else:
            return []
        return [
            f"The outcome {shape}. In a small trial, a limit of the ratio can then err somewhat "
            "more often than stated, so treat a narrow success as borderline."
        ]
    if not long_tail:
        return []
    remedy = (
        'If it multiplies the outcome, effect="ratio" is safer.'
        if trial.min() >= 0
        else "For a change in an amount, such as a count, it is safer to analyse the final amount "
        'with effect="ratio", and its baseline as a covariate.'
    )
    return [
        f"The outcome is strongly skewed or heavy-tailed{where}. If treatment changes its spread "
        f"or shape, the limits of a difference can err too often on one side. {remedy}"
    ]


def _has_long_tail(y: Floats) -> bool:
    """Say whether the skewness or the kurtosis passes an exponential distribution's, 2 and 9."""
    z = (y - y.mean()) / (y.std() or 1)
    return bool(abs(z**2 @ z) > 2 * len(z) or z**2 @ z**2 > 9 * len(z))


def _moved(arms: ArmMeans) -> list[str]:
    rounding = 1e-6 * (arms.proportions.ceiling if arms.proportions else 0)
    return [_MOVED] if np.abs(arms.possible_means - arms.means).max() > rounding else []


def benchmarks(
    sample: Sample, question: Question, own: dict[str, float]
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return ANCOVA and the unadjusted effect, and what they say of the answer ``own``."""
    rows, remarks = {}, []
    for name, analysis in ("ANCOVA", ancova), ("unadjusted", unadjusted):
        try:
            rows[name] = question.answer(arms := check_varies(analysis(sample), sample))
            remarks += _moved(arms)
        except DataError as error:
            remarks.append(f"There is no {name} result to compare with. {error}")
    if "ANCOVA" in rows:
        remarks += estimand_notes(sample)
        width, ancova_width = question.width(own), question.width(rows["ANCOVA"])
        if _CLEARLY_WIDER * ancova_width < width < np.inf:
            remarks.append(
                f"This interval is {width / ancova_width:.2f} times as wide as ANCOVA's, which "
                "needs no external controls. If the method was fixed in advance, report both. "
                "When you next plan, prefer a method with a narrower interval: width costs power."
            )
    return rows, remarks


def lost_columns(data: HybridTrial) -> dict[str, int]:
    """Return the columns that a table of results gains when patients were dropped."""
    loss = data._origin[0].loss
    return {"lost_treated": loss.treated, "lost_controls": loss.controls} if any(loss) else {}


def _estimand(data: HybridTrial, question: Question) -> str:
    order = "minus" if question.effect == "difference" else "over"
    text = (
        f"The effect is the {question.name}, treated {order} control, in the trial's "
        "population. The columns treated and control give each arm's estimated "
        f"{question.quantity}."
    )
    if data.strata is not None:
        text += " Every row compares the arms within strata."
    if data.outcome_type == "survival":
        text += (
            f" The horizon is {data.horizon:g}. Within each arm, stratum and source, censoring "
            "is assumed independent of survival and of the covariates."
        )
    return text
