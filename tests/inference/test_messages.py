"""Warnings and summaries say what is true of the user's own call, in the user's own units."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecb_lib as ecb

Default = ecb.PrognosticBorrowing
FEW = ecb.datasets.secukinumab()
COLUMNS = {"outcome": "y", "treatment": "a", "covariates": ["x"]}


def words(result):
    return " ".join(result.summary().split())


def tables():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "y": rng.exponential(10, 300).round(1)})
    table["died"] = rng.random(300) < 0.8
    return table[:100].assign(a=np.arange(100) % 2), table[100:]


@pytest.mark.parametrize(
    "call",
    [
        lambda: Default().fit(FEW),
        lambda: ecb.analyze(FEW, Default(), level=0.05),
        lambda: ecb.compare(FEW, [Default(), ecb.Ancova()]),
        lambda: ecb.tipping_point(FEW, Default()),
        lambda: ecb.randomization_test(FEW, Default(), 3),
        lambda: replace(FEW, strata=np.arange(len(FEW.treated)) == 0),
        lambda: ecb.HybridTrial.from_frames(*tables(), event="died", horizon=0.2, **COLUMNS),
    ],
)
def test_a_warning_is_given_once_at_the_line_of_the_call(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}
    assert len({str(w.message) for w in caught}) == len(caught)


def test_one_place_issues_every_warning():
    files = Path(ecb.__file__).parent.rglob("*.py")
    assert [f.name for f in files if "warnings.warn(" in f.read_text("utf-8")] == ["common.py"]


@pytest.mark.parametrize(
    ("unit", "row"),
    [
        (1, "1.68 0.68 0.34 to 3.01"),
        (1000, "1676 677 3"),
        (1e-4, "0.000168 0.000068 0.000034 to 0.000301"),
    ],
)
def test_digits_suit_the_unit(nsw, unit, row):
    data = replace(nsw, trial_y=unit * nsw.trial_y, external_y=unit * nsw.external_y)
    assert f"ANCOVA {row}" in words(ecb.analyze(data, ecb.Ancova()))


def test_a_limit_and_a_p_value_are_not_rounded_onto_the_threshold(nsw):
    low = ecb.analyze(nsw, ecb.Ancova()).ci[0]
    moved = replace(nsw, trial_y=nsw.trial_y - (low - 0.001) * nsw.treated)
    assert " 0.001 to 2.66 0.0498 " in words(ecb.analyze(moved, ecb.Ancova()))


@pytest.mark.parametrize(
    ("side", "limit", "claim"),
    [
        ("greater", "at least", "is 1.8 or less, against the alternative that it is above 1.8"),
        ("less", "at most", "is 1.8 or more, against the alternative that it is below 1.8"),
    ],
)
@pytest.mark.parametrize("effect", ["difference", "ratio"])
def test_a_one_sided_limit_is_in_words(nsw, effect, side, limit, claim):
    question = {"effect": effect, "null": 1.8, "alternative": side}
    result = ecb.analyze(nsw, Default(), **question)
    assert f"{limit} {result.ci[side == 'less']:.2f} " in words(result) and claim in words(result)
    for text in words(result), words(ecb.tipping_point(nsw, Default(), **question)):
        assert limit in text and "inf" not in text


def test_negative_weights_are_explained_where_there_are_any(nsw):
    fit = Default(bound=0.1).fit(nsw)
    count = (fit.weights < 0).sum()
    assert f"negative for {count} external controls" in words(ecb.diagnose(nsw, fit))
    assert "negative" not in words(ecb.diagnose(nsw, ecb.FullBorrowing().fit(nsw)))


@pytest.mark.filterwarnings("ignore:The control arm has")
@pytest.mark.parametrize(
    ("options", "largest", "reason"),
    [
        ({"outcome": "died"}, 1, "two risks differ by at most 1"),
        ({"event": "died", "horizon": 5}, 5, "at most the horizon, 5"),
        ({}, np.ptp(tables()[0]["y"]), "outcomes span only"),
    ],
)
def test_a_bound_that_rules_out_no_bias_is_questioned(options, largest, reason):
    data = ecb.HybridTrial.from_frames(*tables(), **COLUMNS | options)
    with pytest.warns(ecb.DataWarning, match=f"bound of .* rules out no bias.*{reason}"):
        assert reason in words(ecb.analyze(data, Default(bound=largest)))
    with pytest.warns(ecb.DataWarning, match=reason):
        ecb.tipping_point(data, Default(), bounds=[0, largest, 2 * largest])
    assert reason not in words(Default(bound=0.99 * largest).fit(data))
    assert reason not in words(ecb.tipping_point(data, Default(), bounds=[0, 0.1, largest]))


@pytest.mark.filterwarnings("ignore::ecb_lib.DataWarning")
def test_a_bound_that_was_not_used_is_no_assumption():
    trial, external = tables()
    both = trial.assign(study="new"), external.assign(study="old")
    data = ecb.HybridTrial.from_frames(*both, **COLUMNS | {"covariates": ["x", "study"]})
    text = words(ecb.analyze(data, Default(bound=0.25)))
    assert "was not used" in text and "assumes nothing" in text and "within 0.25" not in text


@pytest.mark.parametrize("container", [list, tuple, lambda parts: dict(enumerate(parts))])
def test_several_external_tables_are_told_how_to_stack(container):
    trial, external = tables()
    with pytest.raises(ecb.DataError, match=r"by itself.*pandas\.concat"):
        ecb.HybridTrial.from_frames(trial, container([external[:50], external[50:]]), **COLUMNS)


def test_events_are_counted_to_the_horizon():
    trial, external = tables()
    data = ecb.HybridTrial.from_frames(trial, external, event="died", horizon=5, **COLUMNS)
    groups = trial.query("a == 1"), trial.query("a == 0"), external
    counts = [group.query("y <= 5")["died"].sum() for group in groups]
    assert "{} treated, {} control, {} external, by the horizon".format(*counts) in repr(data)
