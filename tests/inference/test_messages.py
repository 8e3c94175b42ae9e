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


def lone_stratum():
    return np.arange(len(FEW.treated)) == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: Default().fit(FEW),
        lambda: ecb.analyze(FEW, Default(), level=0.05),
        lambda: ecb.compare(FEW, [Default(), ecb.Ancova()]),
        lambda: ecb.tipping_point(FEW, Default()),
        lambda: ecb.randomization_test(FEW, Default(), 3),
        lambda: replace(FEW, strata=lone_stratum()),
        lambda: ecb.HybridTrial.from_frames(*tables(), strata="x", **COLUMNS),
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
