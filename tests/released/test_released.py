"""A program written against any release keeps working. The records are never edited."""

import json
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from optional_torch import HAS_TORCH
from released.record import record

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
FOLDS = "its folds followed the rows' order; and as for any bound"
LEVERAGE = "the external mean's variance missed the noise that its own fit absorbs; now HC2"
COPIES = "copies of a few patients' outcomes made noise look like signal"
#: For each release, its results that were wrong, as patterns for their names, and why.
CORRECTED = {
    "d6c97c3": {"Resampled: *": COPIES},
    "0ca17dc": {"Resampled: *": COPIES, "Linear: Prognostic, bound 0.2": FOLDS},
    "4e7750f": {
        "Resampled: *": COPIES,
        "Linear: Prognostic, bound 0.2": FOLDS,
        "*: bounded, *": "the variance, and so the external share, ignored the mix of patients",
        "*unequal allocation: default, *": "strata were weighted by their precision, not size",
        "*: ANCOVA, arms": "an arm's variance ignored that its slopes may differ from the other's",
        "*: default, arms": "the same",
        "Binary, unequal allocation: *": "the score test was scaled at the unstratified risks",
        "Survival, *, arms": "t limits could pass the horizon, or have no width; now Wilson's",
    },
    "25846a2": {
        "Resampled: *": COPIES,
        "Linear: Prognostic, bound 0.2": LEVERAGE,
        "*: bounded, *": LEVERAGE,
    },
}


def breaks(old, new):
    """Why a call that suited the arguments ``old`` could fail, or mean something else."""
    positional = [argument for argument in old if not argument.startswith("*")]
    before, after = ({argument.lstrip("*") for argument in side} for side in (old, new))
    return [
        *(["order"] if new[: len(positional)] != positional else []),
        *(f"lost {argument}" for argument in before - after),
        *(f"requires {argument}" for argument in after - before if "=" not in argument),
    ]


@pytest.fixture(scope="module")
def today():
    return record()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    found = json.loads(request.param.read_text(encoding="utf-8"))
    return found | {"corrected": CORRECTED.get(request.param.stem, {})}


def test_names_arguments_and_defaults_remain(release, today):
    assert set(release["names"]) <= set(today["names"])
    # Users receive results and do not build them, so a result may gain a required field.
    results = {name for name in release["names"] if f"{name}.summary" in release["names"]}
    broken = {
        name: breaks(old, today["names"][name])
        for name, old in release["names"].items()
        if name not in results
    }
    assert {name: why for name, why in broken.items() if why} == {}


@pytest.mark.parametrize("part", ["parents", "labels"])
def test_base_classes_columns_and_keys_remain_in_order(release, today, part):
    for name, old in release[part].items():
        assert [label for label in today[part][name] if label in old] == old, name


def test_the_results_that_moved_are_exactly_those_corrected(release, today):
    """So a correction excuses only a release that had the fault, and only where it showed."""
    old, new = (side["estimates"] | side.get("intervals", {}) for side in (release, today))
    names = [name for name in old if HAS_TORCH or "network" not in name]
    moved = [name for name in names if new[name] != pytest.approx(old[name], rel=1e-5, abs=1e-6)]
    excused = [name for name in names if any(fnmatchcase(name, p) for p in release["corrected"])]
    assert moved == excused


def test_each_kind_of_break_is_seen():
    assert RELEASES
    old = ["data", "seed=0", "*level=0.95"]
    assert breaks(old, [*old, "*null=None"]) == []
    assert breaks(old, ["data", "null=None", "seed=0", "*level=0.95"]) == ["order"]
    assert breaks(old, ["data", "seed=0", "*level=0.9"]) == ["lost level=0.95"]
    assert breaks(old, [*old, "*null"]) == ["requires null"]
