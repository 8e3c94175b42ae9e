"""The record of what was done to a user's tables."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from ecb_lib.core.common import listing
from ecb_lib.core.trial import Kind


@dataclass
class Notes:
    """What was done to the tables. Some notes are also raised as warnings."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The index of each table, by its source.
    indexes: dict[str, pd.Index] = field(default_factory=dict)
    #: The kinds that the user gave, by the key of each column's name.
    declared: dict[float | str, Kind] = field(default_factory=dict)
    #: What each column was read as, in a few words.
    kinds: dict[Hashable, str] = field(default_factory=dict)

    def row(self, position: int) -> str:
        """Name a row of the two tables, stacked."""
        n = len(self.indexes["trial"])
        source, row = ("trial", position) if position < n else ("external", position - n)
        return f"row {listing([self.indexes[source][row]])} of the {source} table"

    def add(self, sentence: str, *, warn: bool = False) -> None:
        self.sentences.append(sentence)
        if warn:
            self.warnings.append(sentence)

    def warn(self, sentence: str) -> None:
        self.add(sentence, warn=True)
