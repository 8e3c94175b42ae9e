"""ANCOVA: the trial alone, by least squares. Every other method is judged against it."""

from dataclasses import dataclass, field

import numpy as np

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import Floats
from ecb_lib.core.fit import Estimate, Fit
from ecb_lib.core.method import Method
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.regression import regress

_SAME_ALLOCATION = 0.05  # if the shares treated differ by less, precision nearly follows size


@dataclass(frozen=True, kw_only=True)
class Ancova(Method):
    """ANCOVA: regress the trial's outcomes on the arm, the covariates and any strata.

    It borrows nothing and has no settings. Covariates measured in the trial alone enter like the
    others. The standard error is HC2, and the degrees of freedom are Satterthwaite's, in the form
    of Bell and McCaffrey. A binary outcome gets a linear model too, so the estimate is a risk
    difference; its interval is a score interval. See :doc:`/book/reference/intervals`.

    It is ordinary least squares, as in R and SAS, so it weights the strata by their precision. If
    both the allocation and the effect differ between them, that is not the trial's average effect.

    References
    ----------
    MacKinnon and White (1985), Journal of Econometrics 29, 305-325.

    Bell and McCaffrey (2002), Survey Methodology 28, 169-181.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> result = ecb.analyze(ecb.datasets.nsw(), ecb.Ancova())
    >>> round(result.estimate, 3), round(result.se, 3)
    (1.676, 0.677)
    """

    outcome_model: None = field(default=None, init=False, repr=False)
    propensity: None = field(default=None, init=False, repr=False)
    calibration: None = field(default=None, init=False, repr=False)
    folds: None = field(default=None, init=False, repr=False)
    seed: int = field(default=0, init=False, repr=False)

    _names = ("ANCOVA", "ANCOVA")

    def _estimate(self, sample: Sample) -> Estimate:
        fit = ancova(sample)
        return Estimate(
            means=fit.means,
            trial_only_means=fit.means,
            plugin_variance=fit.variance(),
            borrowed=np.arange(0),
            weights=np.zeros(sample.n_external),
        )

    def _arm_means(
        self, sample: Sample, estimate: Estimate, resamples: Floats
    ) -> tuple[ArmMeans, ArmMeans]:
        return ancova(sample), ancova(sample)

    def _notes(self, sample: Sample, estimate: Estimate) -> list[str]:
        return estimand_notes(sample)

    def _borrowing(self, fit: Fit) -> str:
        return "ANCOVA uses the trial alone."

    def _assumption(self) -> str:
        return "The interval assumes nothing about the external controls."


def ancova(sample: Sample) -> ArmMeans:
    """Adjust for every covariate, and any strata, by ordinary least squares."""
    x, ones = np.hstack([sample.x[sample.trial], sample.trial_only_x]), np.ones(sample.n_trial)
    return sample.shared(
        "ANCOVA", lambda: regress(sample, x, x[:, :0], ones).arm_means(skewed=False)
    )


def unadjusted(sample: Sample) -> ArmMeans:
    """Compare the arms with no covariate, within any strata, and average over the trial."""
    nothing = np.empty((sample.n_trial, 0))
    return regress(sample, nothing, nothing, sample.allocation_weights).arm_means(skewed=False)


def estimand_notes(sample: Sample) -> list[str]:
    """Say so if least squares does not aim at the trial's average effect."""
    shares = sample.treated_share[sample.treated_share % 1 > 0]
    if np.ptp(shares) < _SAME_ALLOCATION:
        return []
    return [
        f"The allocation differs between the strata ({shares.min():.0%} to {shares.max():.0%} "
        "treated). ANCOVA weights them by their precision, not their size. If the effect differs "
        "too, its estimate and its arms' means are not the trial's averages; those of the other "
        "methods are."
    ]
