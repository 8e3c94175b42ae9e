"""The rules by which the ledger judges a claim. Chapter 10 states them in words.

Every threshold here was set after we had seen our results.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from booktools import Text

YES, IN_KIND = Text("Replicates"), Text("Replicates in kind")
NO, UNCHECKED = Text("Does not replicate"), Text("Cannot be checked")

CLEARLY = 2  # Monte Carlo standard errors
NEAR = 0.1  # as a share of the published number
NEARLY_ALWAYS, USUALLY = 0.8, 0.5  # shares of data sets
RARELY = 0.025  # a reading that gives a published pattern less often is ruled out
ROBUST = 1.05  # the largest MSE ratio that counts as no loss


def by_value(ours: ArrayLike, published: ArrayLike, digits: int) -> Text:
    """Judge numbers from fixed data, which the paper prints to these decimal places."""
    distance = np.abs(np.subtract(np.asarray(ours), np.asarray(published)))
    if (distance <= 0.5 * 10.0**-digits).all():
        return YES
    return IN_KIND if (distance <= NEAR * np.abs(published)).all() else NO


def by_range(inside: ArrayLike) -> Text:
    """Judge simulated numbers by whether each lies in our 95% range. Some miss by chance."""
    missed = ~np.asarray(inside, dtype=bool)
    return YES if missed.sum() <= binom.ppf(0.95, missed.size, 0.05) else NO


def by_share(share: float, error: float) -> Text:
    """Judge a pattern by the share of data sets that show it."""
    least = share - CLEARLY * error
    return YES if least > NEARLY_ALWAYS else IN_KIND if least > USUALLY else NO


def by_gain(ratio: float, error: float, published: float) -> Text:
    """Judge a gain by our MSE ratio and the published one."""
    if ratio + CLEARLY * error >= 1:
        return NO
    if ratio - CLEARLY * error <= published:
        return YES
    return IN_KIND if 1 - ratio >= (1 - published) / 2 else NO


def by_robustness(ratios: ArrayLike) -> Text:
    """Judge robustness by the MSE ratio in each scenario."""
    return YES if (np.asarray(ratios) < ROBUST).all() else NO


def in_every_case(verdicts: Iterable[Text]) -> Text:
    """A claim about several designs or methods gets the weakest of their verdicts."""
    return min(verdicts, key=[NO, UNCHECKED, IN_KIND, YES].index)


def over_readings(verdicts: Iterable[Text], reproduced: bool = True) -> Text:
    """Combine the verdicts under each reading of a detail that the paper leaves open.

    The first reading is the library's. ``reproduced`` is False for a claim that rests on a
    baseline whose published numbers no reading gives: we have then not tested the paper's own.
    """
    first, *others = verdicts
    if not reproduced:
        return UNCHECKED
    if first in (YES, IN_KIND) or all(other == first for other in others):
        return first
    return UNCHECKED
