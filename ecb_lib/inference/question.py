"""What an analysis is asked: the scale of the effect, the value tested, and the side."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ecb_lib.core.arm_means import ArmMeans
from ecb_lib.core.common import DataError, Floats, check_probability, warn
from ecb_lib.core.display import number, p_value
from ecb_lib.core.intervals import SCALES, Alternative, Effect
from ecb_lib.core.trial import OutcomeType

_QUANTITIES = {
    "continuous": "mean outcome",
    "binary": "risk",
    "survival": "restricted mean survival time",
}


@dataclass(frozen=True)
class Question:
    """Turns the arms' means into the numbers that were asked for."""

    outcome_type: OutcomeType
    level: float
    effect: Effect = "difference"
    null: float | None = None
    alternative: Alternative = "two-sided"

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        if self.effect not in tuple(SCALES):
            raise ValueError(f"effect must be one of {list(SCALES)}; got {self.effect!r}.")
        (low, high), null = self.limits, self.tested
        if isinstance(null, bool) or not (isinstance(null, Real) and low < null < high):
            raise ValueError(
                f"null must be a {self.name} between {low:g} and {high:g}; got {null!r}."
            )
        if self.effect == "odds_ratio" and self.outcome_type != "binary":
            raise DataError(
                f"An odds ratio needs a binary outcome, and this one is {self.outcome_type}. "
                'Use effect="ratio" or "difference".'
            )

    @property
    def tested(self) -> float:
        """The value of the effect under the null hypothesis."""
        return float(self.effect != "difference") if self.null is None else self.null

    @property
    def limits(self) -> tuple[float, float]:
        """The range of the values that may be tested."""
        if self.effect != "difference":
            return 0.0, np.inf
        return (-1.0, 1.0) if self.outcome_type == "binary" else (-np.inf, np.inf)

    @property
    def quantity(self) -> str:
        return _QUANTITIES[self.outcome_type]

    @property
    def name(self) -> str:
        if self.effect == "odds_ratio":
            return "odds ratio"
        if self.outcome_type == "binary":
            return f"risk {self.effect}"
        return f"{self.effect} {'in' if self.effect == 'difference' else 'of'} {self.quantity}"

    @property
    def interval(self) -> str:
        """The name of the interval, such as "one-sided 97.5% interval"."""
        sides = "two" if self.alternative == "two-sided" else "one"
        return f"{sides}-sided {100 * self.level:g}% interval"

    @property
    def hypotheses(self) -> str:
        """What is tested, against what."""
        value = f"{self.tested:g}"
        null, alternative = {
            "two-sided": ("", f"is not {value}"),
            "greater": (" or less", f"is above {value}"),
            "less": (" or more", f"is below {value}"),
        }[self.alternative]
        return (
            f"the null hypothesis that the {self.name} is {value}{null}, against the alternative "
            f"that it {alternative}"
        )

    def answer(self, arms: ArmMeans) -> dict[str, float]:
        """Return the estimate, its SE, its limits, the p-value and the arms' means."""
        test, is_ratio = arms.test(self.effect), self.effect != "difference"
        values = np.array([test.estimate, *test.interval(self.level, self.alternative)])
        if is_ratio:
            with np.errstate(over="ignore"):
                values = np.exp(values)
        elif arms.proportions:
            values = values.clip(-arms.proportions.ceiling, arms.proportions.ceiling)
        null = np.log(self.tested) if is_ratio else self.tested
        row = {"estimate": values[0], "se": test.se, "ci_low": values[1], "ci_high": values[2]}
        row["p_value"] = test.p_value(null, self.alternative)
        row["treated_mean"], row["control_mean"] = arms.possible_means
        return {name: float(value) for name, value in row.items()}

    def written(self, answer: Any, se: float) -> dict[str, str]:
        """Write an answer for a reader. ``se``, in the outcome's units, sets the digits."""
        is_ratio = self.effect != "difference"
        effect_se = 0 if is_ratio else se
        low, high = (number(answer[end], effect_se, self.tested) for end in ("ci_low", "ci_high"))
        has_low = self.alternative != "less" and answer["ci_low"] > (0 if is_ratio else -np.inf)
        has_high = self.alternative != "greater" and answer["ci_high"] < np.inf
        if has_low:
            limits = f"{low} to {high}" if has_high else f"at least {low}"
        else:
            limits = f"at most {high}" if has_high else "any value"
        return {
            "estimate": number(answer["estimate"], effect_se),
            "SE of log" if is_ratio else "SE": number(answer["se"], effect_se),
            f"{100 * self.level:g}% interval": limits,
            "p": p_value(answer["p_value"], self.level),
            "treated": number(answer["treated_mean"], se),
            "control": number(answer["control_mean"], se),
        }

    def width(self, answer: Any) -> Any:
        """Return the width of an answer's interval, or of each in a table of answers.

        A one-sided interval is measured from the estimate, and a ratio's on the log scale.
        """
        low = answer["estimate" if self.alternative == "less" else "ci_low"]
        high = answer["estimate" if self.alternative == "greater" else "ci_high"]
        with np.errstate(all="ignore"):
            return high - low if self.effect == "difference" else np.log(high) - np.log(low)

    def effects(self, means: Floats) -> Floats:
        """Return the effect for each row of treated and control means."""
        with np.errstate(all="ignore"):
            treated, control = (means / (1 - means) if self.effect == "odds_ratio" else means).T
            return np.asarray(
                treated - control if self.effect == "difference" else treated / control
            )


def check_level(level: float) -> None:
    """Require a confidence level, and not the error rate that is often typed for one."""
    check_probability("level", level)
    if level < 0.5:
        warn(
            f"level={level:g} asks for a {100 * level:g}% interval. level is the confidence, not "
            f"the error rate: did you mean level={1 - level:g}?"
        )


def check_alternative(alternative: str) -> None:
    """Require one of SciPy's names for the side of a test."""
    if alternative not in ("two-sided", "greater", "less"):
        raise ValueError(
            f'alternative must be "two-sided", "greater" or "less"; got {alternative!r}.'
        )
