"""What the template "Your own trial" needs besides the analysis: its tables, words and report.

These modules read parts of ecb_lib that are not public, so keep them with the version of the
library that they came with.
"""

from own_trial.page import Log, commentary, line
from own_trial.reporting import report
from own_trial.settings import check_settings, fingerprint
from own_trial.sources import is_short, source_table, stack
from own_trial.steps import (
    axis_label,
    estimates,
    has_margin,
    label,
    label_tipping,
    patients_table,
    tipping_points,
    weights,
)

__all__ = [
    "Log",
    "axis_label",
    "check_settings",
    "commentary",
    "estimates",
    "fingerprint",
    "has_margin",
    "is_short",
    "label",
    "label_tipping",
    "line",
    "patients_table",
    "report",
    "source_table",
    "stack",
    "tipping_points",
    "weights",
]
