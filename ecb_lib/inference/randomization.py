"""A test that rests on the trial's randomization alone."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecb_lib.core.common import Floats, check_count
from ecb_lib.core.display import Report, number, p_value
from ecb_lib.core.fit import Fit
from ecb_lib.core.intervals import Alternative
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.inference.question import check_alternative
from ecb_lib.inference.repeat import named, refit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RandomizationTest(Report):
    """The result of :func:`randomization_test`.

    Attributes
    ----------
    estimate : float
        The estimated difference, with the arms as they were assigned.
    p_value : float
        For the sharp null, that treatment changes no patient's outcome.
    alternative : str
        What was asked of :func:`randomization_test`.
    fit : Fit
        The fit to the data as given.
    permutations : array of float
        The estimate under each re-randomisation; NaN where the fit failed.
    failures : mapping
        How many re-randomisations failed, by reason.
    """

    estimate: float
    p_value: float
    alternative: str
    fit: Fit
    permutations: Floats
    failures: Mapping[str, int]

    @property
    def n_failed(self) -> int:
        """The number of re-randomisations whose fit failed."""
        return sum(self.failures.values())

    def to_frame(self) -> pd.DataFrame:
        """Return one row: ``estimate``, ``p_value`` and ``alternative``."""
        row = {"estimate": self.estimate, "p_value": self.p_value, "alternative": self.alternative}
        return pd.DataFrame([row], index=[self.fit.method])

    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        row = {"difference": number(self.estimate), "p": p_value(self.p_value, level=0.95)}
        side = {
            "two-sided": "two-sided",
            "greater": "one-sided, and is small if treatment raises the outcome",
            "less": "one-sided, and is small if treatment lowers the outcome",
        }[self.alternative]
        return pd.DataFrame([row], index=[self.fit.method]), [
            "The null hypothesis is that treatment changes no trial patient's outcome. The "
            f"p-value is {side}. The test is exact whatever the external controls are, provided "
            f"that it re-randomises as the trial did. Of {len(self.permutations)} "
            f"re-randomisations, {self.n_failed} failed.",
            *self.fit.notes,
        ]


def randomization_test(
    data: HybridTrial,
    method: Method,
    n_permutations: int = 999,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    strata: Hashable | ArrayLike | None = None,
    alternative: Alternative = "two-sided",
    progress: bool = True,
) -> RandomizationTest:
    """Test the sharp null of no effect by shuffling the trial's arms and repeating everything.

    The external controls stay as they are, so the test is exact however biased they may be.
    See :doc:`/book/11-intervals-that-cover`.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    method : Method
        Its estimate is the test statistic.
    n_permutations : int
        A failed re-randomisation counts as extreme, which can only raise the p-value.
    seed, n_jobs, progress
        As in :func:`analyze`.
    strata : column name or array, optional
        The arms are always shuffled within ``data.strata``. This restricts the shuffle further,
        and leaves the estimate alone: a column of the trial's table, or one label for each trial
        patient. A pandas Series is matched to the patients by its index.
    alternative : {"two-sided", "greater", "less"}
        The two-sided p-value is twice the smaller one-sided one, because borrowing can shift and
        skew the shuffled estimates. It is at least ``2 / (n_permutations + 1)``.

    Returns
    -------
    RandomizationTest

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> data = ecb.designs.Linear(effect=5).draw(0)
    >>> ecb.randomization_test(data, ecb.InfluenceBorrowing(), n_permutations=39).p_value
    0.05
    """
    check_count("n_permutations", n_permutations, 1)
    check_alternative(alternative)
    (method,), sample = named([method]).values(), Sample.of(data)
    fit = method._fit(sample)[1]
    codes = sample.strata
    if strata is not None:  # within the data's own strata too
        from ecb_lib.tables.strata import stratum_codes

        given = stratum_codes(data, strata)[sample.position[sample.trial]]
        codes = codes * (given.max() + 1) + given
    label = "re-randomisations" if progress else None
    plan = partial(sample.rerandomised, codes), method
    (refits,) = refit([plan], n_permutations, seed, n_jobs, label)
    refits.warn(fit.method, "re-randomisations", "Each counts as extreme.")
    return RandomizationTest(
        estimate=fit.estimate,
        p_value=permutation_p_value(refitted(method, sample), refits.estimates, alternative),
        alternative=alternative,
        fit=fit,
        permutations=refits.estimates,
        failures=refits.failures,
    )


def refitted(method: Method, sample: Sample) -> float:
    """Estimate by the very arithmetic that the re-randomisations use, so that ties are seen."""
    treated, control, *_ = method._refit(sample)
    return float(treated - control)


def permutation_p_value(observed: float, others: Floats, alternative: Alternative) -> float:
    """Return the share of all the estimates that are as extreme as the observed one."""
    excess = np.append(others, observed) - observed
    rounding = 1e-7 * np.nanmax(np.abs(excess))
    # A failed fit is NaN, which these comparisons count in both tails.
    greater, less = float(np.mean(~(excess < -rounding))), float(np.mean(~(excess > rounding)))
    both = min(2 * greater, 2 * less, 1.0)
    return {"two-sided": both, "greater": greater, "less": less}[alternative]
