"""The external sources: each beside the trial, and all in one stack."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

import ecb_lib as ecb
from ecb_lib.core.common import listing
from ecb_lib.core.display import number
from ecb_lib.core.sample import Sample
from ecb_lib.tables.labels import get_column
from own_trial.page import Log, Page, line, table

#: The trial with each external source alone, by the source's name.
Sources = Mapping[str, ecb.HybridTrial]


def is_short(source: ecb.HybridTrial) -> bool:
    """Whether the external controls' follow-up ends before the horizon."""
    times = source._origin[1].follow_up
    return times is not None and times.horizon < source.horizon


def in_stack(sources: Sources) -> list[str]:
    """The sources that are followed to the horizon; or all, if none is."""
    return [name for name, one in sources.items() if not is_short(one)] or [
        *sources
    ]


def stack(
    tables: Mapping[str, pd.DataFrame],
    sources: Sources,
    hybrid: Callable[[pd.DataFrame], ecb.HybridTrial],
    log: Log,
) -> ecb.HybridTrial:
    """The trial with the sources' tables stacked. ``hybrid`` joins it to one table."""
    names = in_stack(sources)
    for name in (name for name in sources if name not in names):
        log.warn(
            f"The source {name!r} is left out, even of the prognostic score. In a "
            "stack, the other sources would hide its short follow-up. To use it, "
            "choose an earlier horizon."
        )
    if len(names) == 1:
        return sources[names[0]]
    for first, second in combinations(names, 2):
        if both := sorted(_codes(sources[first]) & _codes(sources[second])):
            log.warn(
                f"The sources {first!r} and {second!r} share the identifiers "
                f"{listing(both, 5)}. If these are the same patients, keep each in "
                "one source only."
            )
    parts = [_used_columns(name, tables[name], sources[name]) for name in names]
    # A column that one source declares a category is a category in all.
    declared = {c for part in parts for c in part.select_dtypes("category")}
    parts = [part.astype(dict.fromkeys(declared, object)) for part in parts]
    data = hybrid(pd.concat(parts).astype(dict.fromkeys(declared, "category")))
    # The identifiers were checked in each source, and are in the stack's index.
    notes = [n for n in data.notes if not n.startswith("The external table has no")]
    notes += [
        f"With the source {name!r}: {note}"
        for name in names
        for note in sources[name].notes
        if note not in notes and note not in log.warnings
    ]
    if len(data._origin[1].imputed):
        notes.append(
            "The analyses impute external covariates from the stacked table. What was "
            "imputed from one source alone served only to check that source."
        )
    outcomes = data.external_y
    if data.horizon is not None and not is_short(sources[names[0]]):
        # Censoring may differ between sources, so each keeps its Kaplan-Meier curve.
        outcomes = np.concatenate([sources[name].external_y for name in names])
    return replace(data, external_y=outcomes, notes=tuple(notes))


def _codes(source: ecb.HybridTrial) -> set[str]:
    """The external identifiers, but for plain numbers, which may only count rows."""
    codes = (str(code) for code in source.external_index)
    return {code for code in codes if any(map(str.isalpha, code))}


def _used_columns(
    name: str, external: pd.DataFrame, source: ecb.HybridTrial
) -> pd.DataFrame:
    """A source's columns under the settings' names, and its rows under its own."""
    used = [c.name for c in source._origin[0].columns if c.in_external is not None]
    labels = np.array(external.index, dtype=object)
    labels[source._origin[1].rows] = source.external_index.to_flat_index()
    part = pd.DataFrame({c: get_column(external, c, "external") for c in used})
    return part.set_axis([f"{name}: {label}" for label in labels])


def source_table(
    data: ecb.HybridTrial,
    sources: Sources,
    checks: Mapping[str, ecb.Diagnostics],
    method: ecb.PrognosticBorrowing,
) -> Page:
    """Each source beside the trial: its follow-up, its overlap and its gap.

    ``data`` is the trial with their stack.
    """
    columns = {
        name: _checked(one, checks[name], method) for name, one in sources.items()
    }
    page = table(pd.DataFrame(columns))
    page += line(
        "The gap is the trial controls' mean outcome minus the source's, both "
        "adjusted to the trial's covariates. The bias, as the book's chapter on "
        "planning defines it, has the opposite sign: external minus trial. The gap is "
        "too noisy to establish a bound, but a gap several standard errors (SEs) "
        "beyond a bound contradicts it."
    )
    if len(names := in_stack(sources)) > 1:
        page += line(
            f"The analyses stack the sources {listing(names)}. The stack's gap (SE) is "
            f"{_gap(data, method)['Gap (SE)']}. A bound then limits the "
            "bias of their weighted mixture, and not that of each. Opposite biases may "
            "cancel, but nothing ensures it, so state a bound that you can defend for "
            "the least trustworthy source."
        )
    return page


def _checked(
    source: ecb.HybridTrial,
    checks: ecb.Diagnostics,
    method: ecb.PrognosticBorrowing,
) -> dict[str, str]:
    rows = {"Patients": f"{source.n_external:,}"}
    if times := source._origin[1].follow_up:
        rows["Longest follow-up"] = number(times.time.max())
        rows["Followed to the horizon"] = "no" if is_short(source) else "yes"
    if source.covariates:
        overlap = checks.to_frame().loc["before"]
        rows["Inside the trial's range"] = f"{overlap['inside_trial_range']:.0%}"
        rows["Trial covered"] = f"{overlap['trial_covered']:.0%}"
        rows["Largest imbalance, SDs"] = f"{overlap['largest_imbalance']:.2f}"
    return rows | _gap(source, method)


def _gap(data: ecb.HybridTrial, method: ecb.PrognosticBorrowing) -> dict[str, str]:
    pool = None if is_short(data) else method._pool(Sample.of(data))
    rows = dict.fromkeys(["Effective number", "Gap (SE)"], "not estimable")
    if pool is not None:
        se = pool.disagreement_se()
        rows["Effective number"] = f"{pool.external.effective_size:,.0f}"
        rows["Gap (SE)"] = f"{number(pool.disagreement, se)} ({number(se, se)})"
    return rows
