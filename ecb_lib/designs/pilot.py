"""What a pilot can tell of new patients' outcomes: a mean for each, and the noise around it."""

from dataclasses import dataclass

import numpy as np

from ecb_lib.core.common import Bools, DataError, Floats, Ints
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.score import stacked_score
from ecb_lib.models.ridge import ridge, ridge_columns

_PATIENTS_PER_SLOPE = 10  # with fewer, a slope is penalised, so that chance does not set it
_EXACT_FIT = 1e-9  # a patient whose leverage is this close to 1 is fitted exactly


@dataclass(frozen=True, eq=False)
class Source:
    """Patients to draw from. A binary outcome has no ``noise``: its means are risks."""

    means: Floats
    noise: Floats | None

    def draw(self, moved: Bools, change: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw rows and their new outcomes, and change the mean of those marked ``moved``."""
        rows = rng.integers(len(self.means), size=len(moved))
        means = self.means[rows]
        if self.noise is not None:
            return rows, means + rng.choice(self.noise, len(rows)) + change * moved
        risk = self.means.mean()
        if not 0 <= round(risk + change, 12) <= 1:
            raise DataError(f"A risk of {risk:.3f} cannot change by {change:g}.")
        if change:  # every risk goes the same share of the way to 1, or to 0
            end = float(change > 0)
            means = means + moved * change * (end - means) / (end - risk)
        return rows, 1.0 * (rng.random(len(rows)) < means)


def fit_sources(sample: Sample) -> tuple[Source, Source]:
    """Model the trial's controls and the external controls, as prognostic borrowing does.

    The noise is the error in predicting each patient from the others. A fit's own residuals are
    smaller than the errors that it will make in new patients.
    """
    own, outside = sample.controls, sample.external
    score, external_errors = stacked_score(sample.x[outside], sample.y[outside], sample.x)
    fitted, errors = _fit_controls(sample, score[own])
    binary = sample.outcome_type == "binary"
    return (
        _source(sample.y[own], fitted, errors, binary),
        _source(sample.y[outside], score[outside], external_errors, binary),
    )


def _source(y: Floats, fitted: Floats, errors: Floats, binary: bool) -> Source:
    """Make a source whose mean outcome is that of ``y``."""
    if binary:
        return Source(_risks(fitted, y, errors), None)
    return Source(y.mean() + _centred(fitted), _centred(errors))


def _fit_controls(sample: Sample, score: Floats) -> tuple[Floats, Floats]:
    """Return the controls' fitted means, and their leave-one-out residuals."""
    y, x = sample.y[sample.controls], sample.x[sample.controls]
    score = _centred(score) / (np.ptp(sample.y) or 1)
    columns = np.column_stack([score, sample.trial_only_x[sample.controls], x])
    # The score comes first, and the trial's own covariates are free all together or not at all.
    affordable, wanted = len(y) // _PATIENTS_PER_SLOPE, 1 + sample.trial_only_x.shape[1]
    n_free = wanted if affordable >= wanted else min(affordable, 1)
    free = np.column_stack([np.ones(len(y)), columns[:, :n_free]])
    # A handful of controls cannot choose a penalty, and are given their mean alone.
    shrunk = ridge_columns(columns[:, n_free:]) if affordable else x[:, :0]
    fit = ridge(free, shrunk, y)
    unfitted = 1 - fit.leverage
    left_out = fit.residuals / np.maximum(unfitted, _EXACT_FIT)
    return y - fit.residuals, np.where(unfitted > _EXACT_FIT, left_out, _centred(y))


def _risks(fitted: Floats, y: Floats, errors: Floats) -> Floats:
    """Turn fitted means into risks that average to the observed one.

    Risks that vary leave less noise, since the variance of the outcome is fixed by its mean. So
    they are drawn together until they explain no more than the fit does in patients left out.
    """
    spread = _centred(fitted.clip(0, 1))
    explained = max(y.var() - np.mean(errors**2), 0)
    if spread.var() > explained:
        spread *= np.sqrt(explained / spread.var())
    # Centring can push a risk past 0 or 1, and clipping it again would move the mean.
    room = np.where(spread > 0, 1 - y.mean(), y.mean())
    beyond = np.abs(spread) > room
    scale = np.min(room[beyond] / np.abs(spread[beyond]), initial=1)
    return np.asarray(y.mean() + scale * spread)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean())
