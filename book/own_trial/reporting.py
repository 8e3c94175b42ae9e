"""The report: all that a results paragraph needs, in one page."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import ecb_lib as ecb
from ecb_lib.core.common import listing
from ecb_lib.core.display import number, p_value
from own_trial.methods import comparators, methods
from own_trial.page import Log, Page, heading, line, table
from own_trial.patients import Groups
from own_trial.sources import Sources, in_stack
from own_trial.steps import estimates, has_margin, shares, tipping_points

METHODS = {
    "Prognostic": "prognostic borrowing, a regression that adjusts the trial for its "
    "covariates and for a prognostic score learnt from the external controls",
    "ANCOVA": "analysis of covariance, on the trial alone",
    "NB": "augmented inverse probability weighting, on the trial alone",
    "AIB": "adaptive influence-based borrowing",
    "ACIB": "adaptive influence-based borrowing, after calibration",
    "FB": "full borrowing, which pools every external control",
    "FCB": "full borrowing, after calibration",
    "ALB": "borrowing by the adaptive lasso",
    "Guarded": "guarded borrowing",
}


def report(
    *,
    data: ecb.HybridTrial,
    externals: Mapping[str, pd.DataFrame],
    sources: Sources,
    files: Iterable[str | Path],
    columns: Mapping[str, Any],
    strata: Any,
    unit: str | None,
    method: ecb.Method,
    bound: float | None,
    results: Mapping[str, ecb.Analysis],
    by_source: Page,
    exact: ecb.RandomizationTest | None,
    tipping: list[ecb.TippingPoint],
    log: Log,
) -> Page:
    """Write the report. The first of ``results`` is the primary one."""
    groups, primary = Groups(data, externals, sources), next(iter(results.values()))
    unit = f" {unit}" if unit and data.outcome_type != "binary" else ""
    outcomes = [columns[role] for role in ("outcome", "event") if role in columns]

    shared = [*data.notes, *data._losses()]

    def basis(result: ecb.Analysis) -> str:
        notes = [n for n in result.fit.notes if n not in [*shared, *log.warnings]]
        return _basis(
            result, sources, [n for n in notes if n not in result._remarks]
        )

    page = heading("The question")
    facts = _design(groups, columns, strata, unit) | _question(primary, unit)
    facts["Bound on the external bias"] = _bound(primary, method, bound, unit)
    facts["External sources"] = (
        f"{listing(in_stack(sources))}, with {data.n_external:,} external controls."
    )
    facts["Primary analysis"] = f"{_in_full(primary)} It was run as {method!r}."
    facts["Methods"] = methods(data, method, primary)
    facts["Software and files"] = (
        f"ecb_lib {ecb.__version__} read {listing((Path(f).name for f in files), 99)}."
    )
    for name, text in facts.items():
        page += line(text, lead=f"{name}.")

    page += heading("Baseline characteristics") + table(groups.baseline(outcomes))
    if any(c.in_trial or c.in_external for c in data._origin[0].columns):
        page += line("Means and levels are among the patients who have a value.")
    page += heading("Observed outcomes") + table(groups.outcomes())
    # Beside a one-sided test go two-sided 95% intervals, unless they need a bootstrap.
    two_sided = primary
    if primary.alternative != "two-sided" and not len(primary.resamples):
        two_sided = ecb.analyze(data, method, effect=primary.effect)
    page += heading("Primary result") + _arms(two_sided, unit)
    page += _primary(primary, unit)
    # Under a bound, the effect's two-sided interval could put its error on one side.
    if two_sided is not primary and not primary.fit.weights.any():
        page += _two_sided(two_sided)
    page = sum(map(line, [basis(primary), *primary._remarks]), page)
    page += heading("All analyses") + estimates(results, data)
    page += line(comparators(data, primary))
    for name, result in list(results.items())[1:]:
        page += line(f"{_in_full(result)} {basis(result)}", lead=f"{name}.")
    page += heading("The external sources beside the trial") + by_source
    if data.covariates:
        page += line(
            "Overlap is judged by the estimated chance of being in the trial: the share "
            "of a source inside the trial's range of it, and the share of the trial "
            "covered by the source's range. The effective number is what a source is "
            "worth once it is weighted to the trial's covariates."
        )
    page += heading("Randomization test") + _exact(exact, primary)
    page += heading("Tipping point") + tipping_points(tipping)
    if not tipping:
        page += line("These data allow none; the reason is given below.")
    else:
        page += line(
            f"A bound is a difference in {primary._question.quantity}"
            f"{f', in{unit},' if unit else ''} between the external controls and the "
            "trial's. An analysis that uses no bound does not depend on these results."
        )

    page += heading("Warnings and notes")
    if log.warnings and len(in_stack(sources)) > 1:
        page += line(
            "A warning that names a source comes from checking that source alone. The "
            "stack may have the same warning, so do not add up their counts."
        )
    if any(re.search(r"at rows \d", text) for text in log.warnings):
        page += line("A row's number is its place among a file's patients, from 0.")
    for text in log.warnings.values():
        page += line(text, lead="Warning.")
    for reason, stopped in log.refusals.items():
        page += line(reason, lead=f"Left out: {'; '.join(stopped)}.")
    page = sum((line(n) for n in shared if n not in log.warnings), page)
    if not log.warnings:
        page += line("There was no warning.")
    return page


def _design(
    groups: Groups, columns: Mapping[str, Any], strata: Any, unit: str
) -> dict[str, str]:
    """The outcome, the arms and the covariates."""
    data, outcome = groups.data, columns["outcome"]
    readings = {column.name: column for column in data._origin[0].columns}
    units = f", in{unit}" if unit else ""

    def event(name: Any) -> str:
        return f"an event is {readings[str(name)].kind.removeprefix('event: ')}"

    if data.outcome_type == "continuous":
        facts = {"Outcome": f"The column {outcome!r}, a continuous outcome{units}."}
    elif data.outcome_type == "binary":
        facts = {
            "Outcome": f"The column {outcome!r}, a binary outcome in which "
            f"{event(outcome)}. A risk is the proportion with an event."
        }
    else:
        facts = {
            "Outcome": f"The time to an event, from the column {outcome!r}{units}. In "
            f"the column {columns['event']!r}, {event(columns['event'])}.",
            "Horizon": f"{_amount(data.horizon, unit)}. The restricted mean survival time is "
            "the mean time without an event, up to the horizon. Censoring is assumed "
            "independent of the event time and the covariates, within each arm, "
            "stratum and source.",
        }
    arm = groups.column(columns["treatment"])
    within = ""
    if data.strata is not None:
        names = listing(strata if isinstance(strata, list | tuple) else [strata])
        within = f" They are compared within the strata of {names}."
    facts["Arms"] = (
        f"In the column {columns['treatment']!r}, the treated arm is "
        f"{arm[data.treated]} ({data.n_treated:,} patients analysed), and the control "
        f"arm is {arm[~data.treated]} ({data.n_controls:,}).{within}"
    )
    covariates = [
        repr(name) + (" (in the trial alone)" if column.in_external is None else "")
        for name, column in readings.items()
        if column.kind.startswith(("quantity", "category")) and name != str(outcome)
    ]
    facts["Covariates"] = f"{', '.join(covariates) or 'None'}."
    if not data.covariates:
        facts["Covariates"] += " So there is no prognostic score to learn."
    return facts


def _question(result: ecb.Analysis, unit: str) -> dict[str, str]:
    """The scale, the margin and the test."""
    question, is_ratio = result._question, result.effect != "difference"
    order = "over" if is_ratio else "minus"
    scale = (
        f"The {question.name}, treated {order} control, in the trial's population."
    )
    if result.effect == "odds_ratio":
        scale += (
            " It compares the arms' average risks, and so is a marginal odds ratio."
        )
    margin = (
        f"A {question.name} of {_amount(result.null, '' if is_ratio else unit)}."
    )
    margin = margin.replace("A odds", "An odds")
    return {
        "Scale": scale,
        "Margin": margin
        if has_margin(result)
        else "None: the test is of no effect.",
        "Test": f"It is of {question.hypotheses}, at the {_level(result)}.",
    }


def _amount(value: float, unit: str) -> str:
    """A setting with its unit, which is a plural."""
    return f"{value:g}{f' ({unit.strip()})' if unit and abs(value) == 1 else unit}"


def _level(result: ecb.Analysis) -> str:
    sides = "two" if result.alternative == "two-sided" else "one"
    return f"{sides}-sided {100 * (1 - result.level):g}% level"


def _bound(
    result: ecb.Analysis, method: ecb.Method, bound: float | None, unit: str
) -> str:
    if bound is None:
        return "None was stated."
    is_primary = getattr(method, "bound", None) is not None
    return (
        f"{_amount(bound, unit)}, as a difference in {result._question.quantity} between the "
        "external controls and the trial's, at the trial's covariates. "
        f"It is {'' if is_primary else 'not '}part of the primary analysis."
    )


def _in_full(result: ecb.Analysis) -> str:
    name = METHODS.get(result.fit.method, result.fit.method)
    return f"{name[0].upper()}{name[1:]}."


def _arms(result: ecb.Analysis, unit: str) -> Page:
    """Each arm's mean, with its interval."""
    question, se = result._question, result._precision
    arms = {
        arm: f"{number(mean, se)}{unit} ({number(low, se)} to {number(high, se)})"
        for arm, mean, _, low, high in result.arms.itertuples()
    }
    return line(
        f"Adjusted to the trial's patients, the {question.quantity} is "
        f"{arms['treated']} on treatment and {arms['control']} on control, with "
        f"two-sided {100 * result.level:g}% intervals."
    )


def _primary(result: ecb.Analysis, unit: str) -> Page:
    question = result._question
    row = question.written(result.to_frame().iloc[0], result._precision)
    estimate, error, limits, p, *_ = row.values()
    if result.effect == "difference":
        estimate += f"{unit} (SE {error})"
    value = (
        f"the margin of {result.null:g}"
        if has_margin(result)
        else f"{result.null:g}"
    )
    if result.p_value < 1 - result.level:
        side = "above" if result.ci[0] > result.null else "below"
        verdict = f"lies {side} {value}, so the null hypothesis is rejected"
    else:
        verdict = f"contains {value}, so the null hypothesis is not rejected"
    interval = f"Its {question.interval} is {limits}"
    if limits.startswith("at "):
        end = "lower" if "least" in limits else "upper"
        interval = (
            f"The {end} limit of its {question.interval} is {limits.split()[-1]}"
        )
    return line(
        f"The {question.name} is {estimate}. {interval}, and {_p_is(p)}. The interval "
        f"{verdict} at the {_level(result)}."
    )


def _two_sided(result: ecb.Analysis) -> Page:
    """The interval that a journal may want beside a one-sided test."""
    row = result._question.written(result.to_frame().iloc[0], result._precision)
    return line(f"Its two-sided 95% interval is {row['95% interval']}.")


def _p_is(p: str) -> str:
    return f"p < {p[1:]}" if p.startswith("<") else f"p = {p}"


def _basis(result: ecb.Analysis, sources: Sources, notes: list[str]) -> str:
    """What an interval borrows, what it assumes, and how it was made, with its own notes."""
    sentences = [result.assumption]
    if result.fit.weights.any():
        share = result.fit.weights.sum()
        text = f"External controls carry {share:.0%} of the weight on controls"
        if each := shares(result.fit, sources):
            text += f": the analysis gives {each}"
        sentences.insert(0, f"{text}.")
    if len(result.resamples):
        sentences.append(
            f"It was made from {len(result.resamples)} bootstrap resamples."
        )
    return " ".join([*sentences, *notes])


def _exact(exact: ecb.RandomizationTest | None, result: ecb.Analysis) -> Page:
    if exact is None:
        return line("It was not run, because it tests no effect, and not a margin.")
    side = {
        "two-sided": "two-sided",
        "greater": "one-sided, for a higher outcome on treatment",
        "less": "one-sided, for a lower outcome on treatment",
    }[exact.alternative]
    return line(
        "For the null hypothesis that treatment changes no patient's outcome, "
        f"{_p_is(p_value(exact.p_value, result.level))} ({side}). The primary method's "
        f"estimate of the difference was recomputed under {len(exact.permutations)} "
        "re-randomizations. The test assumes nothing about the external controls, not "
        "even a bound."
    )
