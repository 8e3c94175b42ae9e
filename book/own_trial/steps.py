"""What the template's steps show of their results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import ecb_lib as ecb
from ecb_lib.core.display import number
from own_trial.page import Page, line, table
from own_trial.sources import Sources, in_stack


def label(method: ecb.Method) -> str:
    """A method's short name, with any bound."""
    bound = getattr(method, "bound", None)
    return method._name + ("" if bound is None else f", bound {bound:g}")


def has_margin(result: ecb.Analysis) -> bool:
    """Whether the value tested is other than no effect."""
    return result.null != (0 if result.effect == "difference" else 1)


def weights(fit: ecb.Fit, name: str, sources: Sources) -> Page:
    """Say whose weights these are, and how the sources share them."""
    text, names = (
        f"These are the weights of the analysis “{name}”.",
        in_stack(sources),
    )
    if len(names) > 1:
        source = np.repeat(names, [sources[name].n_external for name in names])
        shares = (f"{fit.weights[source == n].sum():.0%} to {n!r}" for n in names)
        text += f" Of the weight on controls, it gives {', and '.join(shares)}."
    return line(text)


def estimates(results: Mapping[str, ecb.Analysis]) -> Page:
    """Each analysis, the primary one first, and then the trial's unadjusted result."""
    first, primary = next(iter(results.items()))
    question, se = primary._question, primary._precision
    answers = {name: one.to_frame().iloc[0] for name, one in results.items()}
    if "unadjusted" in (own := primary.to_frame()).index:
        answers["Unadjusted"] = own.loc["unadjusted"]
    rows = {name: question.written(row, se) for name, row in answers.items()}
    frame = pd.DataFrame(rows).T.rename({first: f"{first} (primary)"})
    interval = f"{100 * primary.level:g}% interval"
    return table(frame[["treated", "control", "estimate", interval, "p"]]) + line(
        f"Each row gives the arms' estimated {question.quantity}, and the "
        f"{question.name} with its {question.interval} and its p-value. The "
        "unadjusted analysis uses the trial alone, within any strata."
    )


def axis_label(result: ecb.Analysis, unit: str | None) -> str:
    """The name of the effect, with its unit if it has one."""
    question = result._question
    has_unit = (
        unit and result.effect == "difference" and question.outcome_type != "binary"
    )
    return question.name.capitalize() + (f" ({unit})" if has_unit else "")


def tipping_points(results: list[ecb.TippingPoint]) -> Page:
    """What each question's interval does as the bound grows."""
    return sum((line(result._conclusion()) for result in results), Page())


def patients_table(patients: pd.DataFrame) -> Page:
    """Some rows of ``Diagnostics.patients``, in percentages."""
    headings = {
        "weight": "% of the weight on controls",
        "sampling_score": "% chance of being in the trial",
    }
    return table((100 * patients[[*headings]]).map(number).rename(columns=headings))
