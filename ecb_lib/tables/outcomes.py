"""Turn the outcome, and any status, into numbers."""

import re
from typing import Any

import numpy as np

from ecb_lib.core.common import Bools, DataError, Floats
from ecb_lib.tables.coding import CODES, code_numbers, has_label, is_one
from ecb_lib.tables.kinds import Column
from ecb_lib.tables.notes import Notes

_CENSORING = re.compile(
    r"(?<!un)(?<!non)(?<!li)([cz]ens(?!us)|cnso?r)|(?<![a-z])(cen|cns|csr)(?![a-z])"
)
_WELL = re.compile(r"alive|living|survived|survivor|event.?free|no.?event|lost|ltfu")
_DEATH = re.compile(r"death|died|dead|deceased")
_SURPRISING = 5  # events expected of the smaller table, past which it is odd that a table has none
_STEM = 5  # the first letters that make two words one, as in "responder" and "response"
_NAME_IT = "For a binary outcome, name the label that marks an event with event_label=."


def code_outcome(outcome: Column, label: Any, notes: Notes) -> Floats:
    """Code a continuous or a binary outcome."""
    if label is not None:
        return 1.0 * _code_events(outcome, label, "no event", notes)
    y = code_numbers(outcome, _NAME_IT, notes)
    values = [set(np.unique(y[rows])[:3]) for rows in (outcome.in_trial, ~outcome.in_trial)]
    distinct = values[0] | values[1]
    if len(distinct) == 1:
        notes.warn(f"The outcome {outcome.name!r} is {y[0]:g} for every patient.")
    elif distinct == {0, 1}:
        notes.kinds[outcome.name] = "event: 1"
    elif values in ([{0, 1}, {1, 2}], [{1, 2}, {0, 1}]):
        raise DataError(_two_codings(outcome))
    elif len(distinct) == 2 or {0, 1} in values:
        text = f"The outcome {outcome.name!r} holds {outcome}, so it is analysed as continuous."
        notes.warn(f"{text} {_NAME_IT}")
    return y


def code_status(status: Column, label: Any, notes: Notes) -> Bools:
    """Mark the events of a survival outcome. All else is censoring."""
    if label is None:
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(status.name)).casefold()
        remedy = f"Say which of its values ({status}) is an event with event_label=."
        if _CENSORING.search(name):
            raise DataError(f"Column {status.name!r} may mark censoring, not events. {remedy}")
        if _WELL.search(name):
            text = f"In {status.name!r}, 1 is the event, though the name suggests censoring."
            notes.warn(f"{text} {remedy}")
        notes.kinds[status.name] = "event: 1"
        return is_one(status, "Name the label that marks an event with event_label=.")
    events = _code_events(status, label, "censored", notes)
    if any(len(s.labels) > 1 or _DEATH.search(str(s).casefold()) for s in status[~events].sources):
        notes.warn(
            f"In {status.name!r}, {status[~events]} count as censoring. If one is a "
            "competing event, such as death before a relapse, what is estimated is the event-free "
            "time in a world without it, and only if the two are independent. To estimate the "
            "time free of both, list both in event_label=."
        )
    return events


def _code_events(column: Column, label: Any, otherwise: str, notes: Notes) -> Bools:
    """Mark the events, unless the tables seem to code them in two ways that one label misses."""
    events = has_label(column, label, "event_label", notes)
    notes.kinds[column.name] = f"event: {column[events]}"
    marks, (trial, external) = column[events].labels.keys(), (s.labels for s in column.sources)
    shared, eventless = trial.keys() & external.keys(), not (marks & trial and marks & external)
    numbered = any(isinstance(key, float) for key in shared)
    doubt = f"One table has no event. {_two_codings(column)}" if eventless else _two_codings(column)
    if len(shared) < min(len(trial), len(external)):  # each table has a label of its own
        # A word in common shows one vocabulary. Numbers show nothing: 0/1/2 may be 1/2/3.
        others = (external if marks & trial else trial).keys() - shared
        renamed = len(shared) == 1 and any(_synonyms(a, b) for a in marks for b in others)
        if (eventless and (numbered or renamed or not shared)) or (numbered and shared <= marks):
            raise DataError(_two_codings(column))
        if eventless or numbered:
            notes.warn(doubt)
    elif eventless and np.bincount(column.in_trial).min() * events.mean() > _SURPRISING:
        notes.warn(doubt)
    rest = column[~events]
    notes.add(
        f"In {column.name!r}, an event is {column[events]}; counted as {otherwise}: {rest}.",
        warn=otherwise == "no event" and any(len(source.labels) > 1 for source in rest.sources),
    )
    return events


def _synonyms(first: float | str, second: float | str) -> bool:
    """Say whether two labels seem to name one event, as "y" and "yes" or "dead" and "died" do."""
    a, b = sorted([str(first), str(second)], key=len)
    return b.startswith(a[:_STEM]) or bool(_DEATH.match(a) and _DEATH.match(b))


def _two_codings(column: Column) -> str:
    trial, external = column.sources
    return (
        f"Column {column.name!r} holds {trial} in the trial but {external} in the external table, "
        "so one label may not mean the same in both. To settle it, recode both to 0 and 1, or if "
        f"they have two words for the event, list both in event_label=. {CODES}"
    )
