"""The plausible readings of what the paper does not specify. The first of each kind is ours.

All that we ran are reported. Some were thought of after we had seen which published numbers our
own settings miss, but no setting is fitted to those numbers.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge, RidgeCV

import ecb_lib as ecb

PENALTIES = np.logspace(-3, 5, 17)


class Controls:
    """All the controls of one data set, as Equation 7 needs them, whatever their outcomes."""

    def __init__(self, data: ecb.HybridTrial) -> None:
        self.x = np.vstack([data.trial_x[~data.treated], data.external_x])
        self.external = np.arange(len(self.x)) >= data.n_controls
        inside = 1.0 * ~self.external
        self.v = ecb.Logistic().fit(self.x, inside).predict(self.x) - inside
        self._kernel = None

    def residuals(self, data: ecb.HybridTrial, model: object) -> np.ndarray:
        y = np.append(data.trial_y[~data.treated], data.external_y)
        return y - model.fit(self.x, y).predict(self.x)

    def linear_gap(
        self, u: np.ndarray, intercept: bool, penalty: float | None
    ) -> np.ndarray:
        """A ``penalty`` of None is chosen by leave-one-out cross-validation."""
        basis = np.column_stack([np.ones(len(u)), self.x]) if intercept else self.x
        ridge = RidgeCV(PENALTIES) if penalty is None else Ridge(penalty)
        ridge.set_params(fit_intercept=False).fit(basis * self.v[:, None], u)
        return (basis @ ridge.coef_)[self.external]

    def kernel_gap(self, u: np.ndarray) -> np.ndarray:
        """A Gaussian kernel with squared width d, under the best leave-one-out penalty."""
        if self._kernel is None:
            z = (self.x - self.x.mean(axis=0)) / self.x.std(axis=0)
            kernel = np.exp(-cdist(z, z, "sqeuclidean") / z.shape[1])
            self._kernel = (
                kernel,
                *np.linalg.eigh(kernel * np.outer(self.v, self.v)),
            )
        kernel, sizes, axes = self._kernel
        inverse = 1 / (sizes[:, None] + PENALTIES)
        duals = axes @ (
            inverse * (axes.T @ u)[:, None]
        )  # a column for each penalty
        best = np.mean((duals / (axes**2 @ inverse)) ** 2, axis=0).argmin()
        return kernel[self.external] @ (self.v * duals[:, best])


GAPS: dict[str, Callable[..., np.ndarray] | None] = {
    "linear": partial(Controls.linear_gap, intercept=True, penalty=0),
    "no intercept": partial(Controls.linear_gap, intercept=False, penalty=0),
    "ridge 10": partial(Controls.linear_gap, intercept=True, penalty=10),
    "ridge 100": partial(Controls.linear_gap, intercept=True, penalty=100),
    "tuned ridge": partial(Controls.linear_gap, intercept=True, penalty=None),
    "splines": None,  # the library's
    "kernel ridge": Controls.kernel_gap,
}


def calibrated(
    data: ecb.HybridTrial, model: object, controls: Controls
) -> dict[str, ecb.HybridTrial]:
    """Return the data under each reading of the calibration."""
    u, smooth = controls.residuals(data, model), ecb.Calibration(smooth=True)
    splines = ecb.FullBorrowing(outcome_model=model, calibration=smooth).fit(data)
    outcomes = {
        name: data.external_y - gap(controls, u)
        if gap
        else splines.calibrated_outcomes
        for name, gap in GAPS.items()
    }
    return {name: replace(data, external_y=y) for name, y in outcomes.items()}


def lasso_zeros(z: np.ndarray, cost: float) -> np.ndarray:
    """Mark the zeros of the adaptive lasso, tuned by its misfit plus ``cost`` for each nonzero.

    With standardised estimates z and a weight of 1 / |estimate|, the solution at the threshold t is
    zero where z² is at most t, and elsewhere lies t / |z| nearer to zero.
    """
    squares = np.sort(z**2)
    beyond = np.append(np.cumsum(1 / squares[::-1])[::-1][1:], 0)
    misfit = np.cumsum(squares) + squares**2 * beyond
    criterion = misfit + cost * np.arange(len(z))[::-1]
    return z**2 <= squares[criterion.argmin()]


def baselines(
    data: ecb.HybridTrial, model: object
) -> dict[tuple[str, str], ecb.Fit]:
    """Fit the lasso and the power prior under each rule for whom they borrow."""

    def pool(chosen: np.ndarray) -> ecb.Fit:
        x, y = data.external_x[chosen], data.external_y[chosen]
        subset = ecb.HybridTrial(data.trial_x, data.treated, data.trial_y, x, y)
        return ecb.FullBorrowing(outcome_model=model).fit(subset)

    lasso = ecb.AdaptiveLasso(outcome_model=model, step=50).fit(data)
    prior = ecb.PowerPrior(outcome_model=model, step=50).fit(data)
    z, p = (
        lasso.details["bias"] / lasso.details["bias_se"],
        prior.details["case_weight"],
    )
    return {
        ("ALB", "least MSE"): lasso,
        ("ALB", "AIC"): pool(lasso_zeros(z, 2)),
        ("ALB", "BIC"): pool(lasso_zeros(z, np.log(len(z)))),
        # Each control's own standardised residual stands for its bias.
        ("ALB", "residuals, AIC"): pool(lasso_zeros(prior.scores, 2)),
        ("PPP", "least MSE"): prior,
        ("PPP", "p > 0.05"): pool(p > 0.05),
        ("PPP", "p > 0.5"): pool(p > 0.5),
        ("PPP", "weighted"): ecb.PowerPrior(outcome_model=model, weighted=True).fit(
            data
        ),
    }
