"""What the template's steps show of their results."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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
    text = f"These are the weights of the analysis “{name}”."
    if each := shares(fit, sources):
        text += f" Of the weight on controls, it gives {each}."
    return line(text)


def shares(fit: ecb.Fit, sources: Sources) -> str:
    """Each source's share of the weight on controls, if there are several."""
    if len(names := in_stack(sources)) == 1:
        return ""
    source = np.repeat(names, [sources[name].n_external for name in names])
    parts = (f"{fit.weights[source == n].sum():.0%} to {n!r}" for n in names)
    return ", and ".join(parts)


def estimates(results: Mapping[str, ecb.Analysis], data: ecb.HybridTrial) -> Page:
    """Each analysis, the primary one first, and what the trial gives by itself."""
    first, primary = next(iter(results.items()))
    question, se = primary._question, primary._precision
    answers = {}
    for name, one in results.items():
        answers[name] = (own := one.to_frame()).iloc[0]
        # The tipping point is that of prognostic borrowing, whatever is primary.
        if name in (first, "Prognostic") and "trial only" in own.index:
            answers[f"{one.fit.method}, trial only"] = own.loc["trial only"]
    plain = "Unadjusted" if data.strata is None else "Adjusted for strata only"
    if "unadjusted" in (own := primary.to_frame()).index:
        answers[plain] = own.loc["unadjusted"]
    rows = {name: question.written(row, se) for name, row in answers.items()}
    frame = pd.DataFrame(rows).T.rename({first: f"{first} (primary)"})
    frame = frame[["treated", "control", *frame.columns[:4]]]
    error = "its" if primary.effect == "difference" else "its logarithm's"
    text = (
        f"Each row gives the arms' estimated {question.quantity}, and the "
        f"{question.name} with {error} standard error (SE), its {question.interval} "
        "and its p-value. “Trial only” marks the same method with no external control."
    )
    if plain in answers:
        text += f" The row “{plain}” uses no covariate and no external control."
    return table(frame) + line(text) + _widths(primary)


def _widths(result: ecb.Analysis) -> Page:
    """What the primary analysis gains on those of the trial alone."""
    widths = result._question.width(result.to_frame())
    rivals = {
        "trial only": "that of the same method without external controls",
        "ANCOVA": "ANCOVA's",
    }
    ratios = [
        f"{widths.iloc[0] / widths[row]:.2f} times as wide as {words}"
        for row, words in rivals.items()
        if row in widths.index[1:] and np.isfinite(widths.iloc[0] + widths[row])
    ]
    if not ratios:
        return Page()
    text = f"The primary interval is {', and '.join(ratios)}."
    if result.alternative != "two-sided":
        text += " A one-sided interval is measured from its estimate."
    if result.effect != "difference":
        text += " Widths are compared on the log scale."
    return line(text)


def axis_label(result: ecb.Analysis, unit: str | None) -> str:
    """The name of the effect, with its unit if it has one."""
    question = result._question
    has_unit = (
        unit and result.effect == "difference" and question.outcome_type != "binary"
    )
    return question.name.capitalize() + (f" ({unit})" if has_unit else "")


def label_tipping(ax: Axes, result: ecb.Analysis, unit: str | None) -> None:
    """Put the user's unit on the axes of a tipping point."""
    if result._question.outcome_type == "binary":
        unit = "difference in risk"
    ax.set_xlabel(
        f"Bound on the bias ({unit or 'outcome units'})", parse_math=False
    )
    ax.set_ylabel(fill(axis_label(result, unit), 30), parse_math=False)


def tipping_points(results: list[ecb.TippingPoint]) -> Page:
    """What each question's interval does as the bound grows."""
    texts = [result._conclusion() for result in results]
    if texts:
        texts.append(
            "The trial's own interval, from the trial alone, is that of the row "
            "“Prognostic, trial only”, taken at the same side and level."
        )
    return sum(map(line, texts), Page())


def patients_table(patients: pd.DataFrame) -> Page:
    """Some rows of ``Diagnostics.patients``, in percentages."""
    headings = {
        "weight": "% of the weight on controls",
        "sampling_score": "% chance of being in the trial",
    }
    return table((100 * patients[[*headings]]).map(number).rename(columns=headings))
