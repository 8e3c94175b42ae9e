"""How the primary analysis was made, in the words of a paper's methods section."""

import numpy as np

import ecb_lib as ecb
from ecb_lib.core.sample import Sample
from ecb_lib.extensions.score import _FEWEST
from own_trial.sources import is_short


def methods(data: ecb.HybridTrial, method: ecb.Method, result: ecb.Analysis) -> str:
    """The outcome, the estimate, its standard error and its interval."""
    sentences = _pseudo_values(data)
    if len(result.resamples):
        sentences += _bootstrap(method, result)
    else:
        sentences += _regression(data, method, result.fit)
    return " ".join([*sentences, _interval(data, method, result)])


def comparators(data: ecb.HybridTrial, result: ecb.Analysis) -> str:
    """How the rows that are plain regressions were made."""
    return (
        "ANCOVA and the row with no covariate are least-squares regressions, with "
        f"robust standard errors of the HC2 type. {_interval(data, ecb.Ancova(), result)}"
    )


def _pseudo_values(data: ecb.HybridTrial) -> list[str]:
    if data.outcome_type != "survival":
        return []
    trial = "each arm"
    if data.strata is not None:
        trial += " of each stratum, with any very small strata pooled,"
    external = "each external source"
    if is_short(data):
        external = "the external controls, as far as they were followed"
    return [
        "The outcome analysed was each patient's jackknife pseudo-value of the "
        f"restricted mean, from a Kaplan–Meier curve for {trial} and for {external}."
    ]


def _bootstrap(method: ecb.Method, result: ecb.Analysis) -> list[str]:
    sentences = [
        "The arms' means were estimated by augmented inverse probability weighting.",
        f"The whole method was repeated on {len(result.resamples)} bootstrap "
        "resamples, each of which kept the trial's patients, drew their outcomes "
        "afresh from a model of each arm, and resampled the external controls with "
        "replacement.",
        "The standard error combines the resamples' spread with the variance that "
        "comes from sampling the covariates.",
    ]
    if isinstance(method, ecb.GuardedBorrowing):
        sentences.append(
            "It is that of the estimate without borrowing, and the critical value "
            "allows for the worst external bias."
        )
    return sentences


def _regression(
    data: ecb.HybridTrial, method: ecb.Method, fit: ecb.Fit
) -> list[str]:
    is_prognostic = isinstance(method, ecb.PrognosticBorrowing)
    score = fit.details["score"] if is_prognostic else np.zeros(1)
    has_score = not np.allclose(score, score[0], rtol=1e-9, atol=0)
    terms = {
        "the arm": True,
        "the strata": data.strata is not None,
        "the score": has_score,
        "the covariates": data.covariates or data.trial_covariates,
    }
    used = " and ".join(", ".join(t for t in terms if terms[t]).rsplit(", ", 1))
    sentences = [_score(data, method)] if has_score else []
    sentences.append(f"The trial's outcomes were regressed linearly on {used}.")
    if is_prognostic and data.covariates:
        sentences.append(
            "The covariates' coefficients, and no others, had a ridge penalty, chosen "
            "by restricted maximum likelihood."
        )
    if is_prognostic and data.trial_covariates:
        sentences.append(
            "Covariates measured in the trial alone are penalised only if there is "
            "more than one for every ten patients."
        )
    if is_prognostic and not np.allclose(Sample.of(data).allocation_weights, 1):
        sentences.append(
            "Patients were weighted by the inverse of their arm's share of their "
            "stratum."
        )
    error = "The standard error is a robust one of the HC2 type, in closed form"
    if fit.weights.any():
        sentences.append(
            f"The control mean was then moved {fit.details['gamma']:.0%} of the way to "
            "the external controls' mean at the trial's covariates. That share makes "
            "the two-sided 95% interval shortest, once it allows for the largest bias "
            "within the bound."
        )
        error += ", and includes the error of the external mean"
    return [*sentences, f"{error}."]


def _score(data: ecb.HybridTrial, method: ecb.Method) -> str:
    if method.outcome_model is not None:
        model = repr(method.outcome_model)
    elif data.n_external < _FEWEST:
        model = "a linear ridge regression"
    else:
        model = (
            "three ridge regressions: one linear, one with a spline in the linear "
            "predictor, and one with splines in the continuous covariates and products "
            "of pairs. They were combined with the non-negative weights that did best "
            "in leave-one-out cross-validation"
        )
    return (
        "A prognostic score, which predicts the outcome from the covariates, was "
        f"fitted to the external controls alone, by {model}."
    )


def _interval(
    data: ecb.HybridTrial, method: ecb.Method, result: ecb.Analysis
) -> str:
    is_skewed = isinstance(method, ecb.PrognosticBorrowing)
    if data.outcome_type == "binary":
        return (
            "The interval is a score interval, after Miettinen and Nurminen, corrected "
            "for skewness and with its variance scaled by the method's own gain in "
            "precision. It is not the estimate plus or minus a multiple of the "
            "standard error."
        )
    text = "The interval uses Student's t, with Satterthwaite's degrees of freedom"
    if result.effect == "difference" and is_skewed:
        text += (
            ". Its limits are shifted to allow for the skewness of the residuals, so "
            "it need not be symmetric about the estimate"
        )
    elif is_skewed:
        text += (
            ". Each limit is the outer of two: Fieller's, shifted to allow for the "
            "skewness of the residuals, and that of the delta method on the log scale"
        )
    elif result.effect != "difference":
        text += ", and the delta method on the log scale"
    return f"{text}."
