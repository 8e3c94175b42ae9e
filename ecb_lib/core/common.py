"""Array types, errors, argument checks and the wording that every module shares."""

import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

#: The library, and the modules through which it calls itself.
_NOT_THE_USER = {"ecb_lib", "dataclasses", "joblib"}


class DataError(ValueError):
    """The data cannot be analysed as given. The message names the cause and a remedy."""


class DataWarning(UserWarning):
    """The data can be analysed, but something in them puts the result in doubt."""


class ConvergenceError(RuntimeError):
    """An iterative fit or solver stopped before it reached its tolerance."""


def warn(*messages: str) -> None:
    """Issue each message once, as a DataWarning at the line that called the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    for message in dict.fromkeys(messages):
        warnings.warn(message, DataWarning, stacklevel=level)


def check_count(name: str, value: object, minimum: int) -> None:
    """Require a whole number no smaller than ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number, {minimum} or more; got {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Require a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")


def check_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Require a finite number above zero."""
    finite = isinstance(value, Real) and np.isfinite(float(value))
    if not finite or not (float(value) > 0 or (or_zero and value == 0)):  # type: ignore[arg-type]
        wanted = "zero or more" if or_zero else "above zero"
        raise ValueError(f"{name} must be a finite number, {wanted}; got {value!r}.")


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few values, and count the rest."""
    items = [repr(value.item() if isinstance(value, np.generic) else value) for value in values]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def counted(count: float, noun: str) -> str:
    """Write "1 event" or "2 events"."""
    return f"{count:,.0f} {noun}" if count == 1 else f"{count:,.0f} {noun}s"
