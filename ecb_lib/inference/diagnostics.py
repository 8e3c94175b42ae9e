"""Who was borrowed, how alike they are to the trial, and how much they count."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecb_lib.core.common import Bools, Floats, counted
from ecb_lib.core.display import Report, number
from ecb_lib.core.fit import Fit
from ecb_lib.core.sample import Sample
from ecb_lib.core.trial import HybridTrial
from ecb_lib.models.regression import Logistic


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagnostics(Report):
    """The result of :func:`diagnose`.

    Attributes
    ----------
    balance : pandas.DataFrame
        For each covariate, the external mean minus the trial's, in trial SDs: ``before``
        borrowing, and ``after``, among the borrowed controls under their weights. A covariate
        that is constant in the trial is measured in external SDs.
    overlap : pandas.DataFrame
        For all external controls (``before``) and the borrowed ones (``after``): their number
        ``n``, the share ``inside_trial_range`` of the trial's sampling scores, and the share
        ``trial_covered`` of trial patients inside the range of theirs.
    effective_sample_size : float
        The number of equally weighted controls that the borrowed ones are worth:
        :math:`(\\sum w)^2 / \\sum w^2`. It reflects uneven weights only. Controls chosen or
        calibrated to resemble the trial's carry less information than it suggests.
    patients : pandas.DataFrame
        A row for each external control, under your table's index: ``score`` and ``rank`` (for
        methods that rank), ``borrowed``, ``weight`` and ``sampling_score``. Under a bound a
        weight can be negative, because the weights match the trial's covariate means exactly.
    trial_sampling_scores : pandas.Series
        The trial patients' sampling scores. All these scores come from one logistic model of
        being in the trial, fitted to all patients.

    Notes
    -----
    If nothing was borrowed, the figures for ``after`` are NaN. Controls that only teach a
    prognostic score have no weight, and count alike.
    """

    balance: pd.DataFrame
    overlap: pd.DataFrame
    effective_sample_size: float
    patients: pd.DataFrame
    trial_sampling_scores: pd.Series
    _notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return ``overlap``, with the ``largest_imbalance`` of any covariate."""
        return self.overlap.assign(largest_imbalance=self.balance.abs().max())

    def _report(self) -> tuple[pd.DataFrame, list[str]]:
        headers = ["patients", "inside the trial's range", "trial covered", "largest imbalance"]
        share = self.patients["weight"].sum()
        if not self.patients["borrowed"].any():
            text = "No external control was borrowed."
        elif share == 0:
            text = "The external controls only teach the prognostic score, and carry no weight."
        else:
            text = (
                "The borrowed controls have an effective sample size of "
                f"{self.effective_sample_size:.0f} and carry {share:.0%} of the weight on controls."
            )
        overlap = self.to_frame().query("n > 0")
        imbalance = [number(value, se=1) for value in overlap["largest_imbalance"]]
        table = overlap.map("{:.0%}".format).assign(n=overlap["n"], largest_imbalance=imbalance)
        sentences = [f"{text} Imbalance is in standard deviations."]
        if len(negative := self.patients["weight"].loc[lambda weight: weight < 0]):
            sentences.append(
                f"The weight is negative for {counted(len(negative), 'external control')}, and "
                f"these weights sum to {number(100 * negative.sum())}% of the weight on controls. "
                "Matching the trial's covariate means exactly pushes those least like the trial "
                "below zero, as any regression adjustment can. A small sum is harmless; a large "
                "one means that the external mean is extrapolated beyond the patients."
            )
        return table.set_axis(headers, axis=1), [*sentences, *self._notes]


def diagnose(data: HybridTrial, fit: Fit) -> Diagnostics:
    """Report balance, overlap and each external control's part in a fit.

    See :doc:`/book/18-your-own-trial`.

    Parameters
    ----------
    data : HybridTrial
        The trial and its external controls.
    fit : Fit
        A fit to the same data, such as ``analyze(...).fit``.

    Returns
    -------
    Diagnostics

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> data = ecb.datasets.nsw()
    >>> list(ecb.diagnose(data, ecb.InfluenceBorrowing().fit(data)).patients)
    ['score', 'rank', 'borrowed', 'weight', 'sampling_score']
    """
    sample = Sample.of(data)
    if not isinstance(fit, Fit) or len(fit.weights) != data.n_external:
        raise ValueError("fit must be method.fit(data) or analyze(data, ...).fit, for these data.")
    weights, borrowed = fit.weights, np.isin(sample.position[sample.external], fit.borrowed)
    # Controls that only teach a score carry no weight, and count alike in its fit.
    shares = weights if weights.any() else 1.0 * borrowed
    in_trial = (np.arange(len(sample.y)) < sample.n_trial).astype(float)
    scores = Logistic().fit(sample.x, in_trial).predict(sample.x)
    trial_scores, external_scores = np.empty(sample.n_trial), scores[sample.external]
    trial_scores[sample.position[sample.trial]] = scores[sample.trial]

    patients = pd.DataFrame(
        {"borrowed": borrowed, "weight": weights, "sampling_score": external_scores},
        index=data.external_index,
    )
    if fit.scores is not None:
        patients.insert(0, "score", fit.scores)
        patients.insert(1, "rank", np.searchsorted(np.sort(fit.scores), fit.scores) + 1)
    overlap = [_overlap(trial_scores, s) for s in (external_scores, external_scores[borrowed])]
    return Diagnostics(
        balance=pd.DataFrame(
            {"before": _imbalance(data, np.ones(len(weights))), "after": _imbalance(data, shares)},
            index=pd.Index(data.covariates, name="covariate", tupleize_cols=False),
        ),
        overlap=pd.DataFrame(overlap, index=["before", "after"]),
        effective_sample_size=float(shares.sum() ** 2 / max(shares @ shares, 1e-300)),
        patients=patients,
        trial_sampling_scores=pd.Series(trial_scores, data.trial_index, name="sampling_score"),
        _notes=sample.notes,
    )


def _imbalance(data: HybridTrial, weights: Floats) -> Floats:
    if not weights.any():
        return np.full(len(data.covariates), np.nan)
    gap = np.average(data.external_x, axis=0, weights=weights) - data.trial_x.mean(axis=0)
    scale = np.where(np.ptp(data.external_x, axis=0) > 0, data.external_x.std(axis=0), 1.0)
    scale = np.where(np.ptp(data.trial_x, axis=0) > 0, data.trial_x.std(axis=0, ddof=1), scale)
    return np.asarray(gap / scale)


def _overlap(trial: Floats, external: Floats) -> dict[str, float]:
    if not len(external):
        return {"n": 0, "inside_trial_range": np.nan, "trial_covered": np.nan}
    return {
        "n": len(external),
        "inside_trial_range": float(_within(external, trial).mean()),
        "trial_covered": float(_within(trial, external).mean()),
    }


def _within(values: Floats, others: Floats) -> Bools:
    return (values >= others.min() * (1 - 1e-9)) & (values <= others.max() * (1 + 1e-9))
