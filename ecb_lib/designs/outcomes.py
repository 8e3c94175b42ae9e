"""Binary and survival outcomes for the paper's patients. These designs are not in the paper."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ecb_lib.core.common import Floats
from ecb_lib.core.origin import Origin
from ecb_lib.core.survival import FollowUp, check_horizon
from ecb_lib.core.trial import HybridTrial
from ecb_lib.designs.population import Population, Seed, trial_mean

_HORIZON = 3.0


@dataclass(frozen=True, kw_only=True)
class Binary(Population):
    """Events with log odds :math:`-1.5 + 0.3 S` under control, S the sum of the covariates.

    See :doc:`/book/14-secukinumab`.

    Parameters
    ----------
    n_treated, n_controls, n_external : int
        The numbers of patients in the trial's two arms, and outside it.
    log_odds_ratio : float
        Added to the log odds of the treated.
    shift : float
        Added to the log odds of the external controls.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.designs.Binary().draw(seed=0).outcome_type
    'binary'
    """

    log_odds_ratio: float = 0.5
    shift: float = 0.0

    @property
    def true_effect(self) -> float:
        """The risk difference in the trial's population."""
        return trial_mean(lambda total: _risk(total, self.log_odds_ratio) - _risk(total, 0))

    def draw(self, seed: Seed = 0) -> HybridTrial:
        """Simulate one trial."""
        rng = np.random.default_rng(seed)
        trial_x, treated, external_x = self._patients(rng)
        trial_y = rng.random(len(trial_x)) < _risk(
            trial_x.sum(axis=1), self.log_odds_ratio * treated
        )
        external_y = rng.random(len(external_x)) < _risk(external_x.sum(axis=1), self.shift)
        return HybridTrial(trial_x, treated, 1.0 * trial_y, external_x, 1.0 * external_y)


@dataclass(frozen=True, kw_only=True)
class Survival(Population):
    r"""Exponential survival with hazard :math:`0.2 \exp(0.2 S)` under control, to a horizon of 3.

    Censoring is independent and exponential, at rate 0.1 in the trial and 0.2 outside. See
    :doc:`/book/15-ursodeoxycholic-acid`.

    Parameters
    ----------
    n_treated, n_controls, n_external : int
        The numbers of patients in the trial's two arms, and outside it.
    log_hazard_ratio : float
        Added to the log hazard of the treated.
    shift : float
        Added to the log hazard of the external controls.

    Examples
    --------
    >>> import ecb_lib as ecb
    >>> ecb.designs.Survival().draw(seed=0).horizon
    3.0
    """

    log_hazard_ratio: float = -0.4
    shift: float = 0.0

    @property
    def true_effect(self) -> float:
        """The difference in restricted mean survival time in the trial's population."""

        def restricted_mean(offset: float) -> float:
            return trial_mean(
                lambda s: -np.expm1(-_HORIZON * _hazard(s, offset)) / _hazard(s, offset)
            )

        return restricted_mean(self.log_hazard_ratio) - restricted_mean(0)

    def draw(self, seed: Seed = 0) -> HybridTrial:
        """Simulate one trial."""
        rng = np.random.default_rng(seed)
        trial_x, treated, external_x = self._patients(rng)

        def follow(x: Floats, offset: Floats | float, censoring: float) -> FollowUp:
            death = rng.exponential(1 / _hazard(x.sum(axis=1), offset))
            loss = rng.exponential(1 / censoring, len(x))
            return FollowUp.of(np.minimum(death, loss), death <= loss, _HORIZON)

        trial = follow(trial_x, self.log_hazard_ratio * treated, 0.1)
        external = follow(external_x, self.shift, 0.2).restricted()
        check_horizon(trial, treated)
        return HybridTrial(
            trial_x,
            treated,
            trial.outcomes(treated),
            external_x,
            external.outcomes(),
            _origin=(
                Origin(np.arange(len(trial_x)), follow_up=trial),
                Origin(np.arange(len(external_x)), follow_up=external),
            ),
        )


def _risk(total: Floats, offset: Floats | float) -> Floats:
    return np.asarray(expit(-1.5 + 0.3 * total + offset))


def _hazard(total: Floats, offset: Floats | float) -> Floats:
    return 0.2 * np.exp(0.2 * total + offset)
