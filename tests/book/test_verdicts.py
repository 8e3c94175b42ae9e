"""The ledger's rules do what chapter 10 says, on both sides of each threshold."""

import sys
from pathlib import Path

import matplotlib as mpl
import pytest
from hypothesis import given
from hypothesis import strategies as st

sys.path.insert(0, str(Path(__file__).parents[2] / "book"))
with mpl.rc_context():  # the book's style is not for other tests
    import verdicts as rules
    from verdicts import IN_KIND, NO, UNCHECKED, YES

RANK = [NO, IN_KIND, YES].index


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([2.264, -0.996], YES),
        ([2.266, -1.0], IN_KIND),
        ([2.26, -1.09], IN_KIND),
        ([2.26, -1.11], NO),
        ([2.26, float("nan")], NO),
    ],
)
def test_fixed_numbers(ours, verdict):
    assert rules.by_value(ours, [2.26, -1.0], digits=2) == verdict


@pytest.mark.parametrize(("misses", "verdict"), [(0, YES), (1, YES), (2, NO)])
def test_one_of_six_may_miss_its_range(misses, verdict):
    assert rules.by_range([False] * misses + [True] * (6 - misses)) == verdict


@pytest.mark.parametrize(
    ("share", "error", "verdict"),
    [(0.85, 0.02, YES), (0.85, 0.03, IN_KIND), (0.55, 0.02, IN_KIND), (0.55, 0.03, NO)],
)
def test_a_share_must_be_clearly_above_its_threshold(share, error, verdict):
    assert rules.by_share(share, error) == verdict


@pytest.mark.parametrize(
    ("ratio", "error", "verdict"),
    [
        (0.3, 0.01, YES),
        (0.45, 0.03, YES),
        (0.45, 0.02, IN_KIND),
        (0.69, 0.01, IN_KIND),
        (0.71, 0.01, NO),
        (0.5, 0.3, NO),  # too noisy to show any gain, though the published one is in reach
    ],
)
def test_a_gain(ratio, error, verdict):
    assert rules.by_gain(ratio, error, published=0.4) == verdict


@given(st.floats(0, 2), st.floats(0, 2), st.floats(0, 0.2), st.floats(0, 1))
def test_a_larger_gain_never_gets_a_worse_verdict(one, other, error, published):
    better, worse = (rules.by_gain(ratio, error, published) for ratio in sorted([one, other]))
    assert RANK(better) >= RANK(worse)


def test_robustness_is_judged_by_the_worst_scenario():
    assert rules.by_robustness([0.5, 1.04]) == YES
    assert rules.by_robustness([0.5, 1.06]) == NO


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [([YES, IN_KIND], IN_KIND), ([UNCHECKED, IN_KIND], UNCHECKED), ([UNCHECKED, NO], NO)],
)
def test_a_claim_must_hold_in_every_case(cases, verdict):
    assert rules.in_every_case(iter(cases)) == verdict


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [([IN_KIND, NO], IN_KIND), ([NO, NO], NO), ([NO, NO, YES], UNCHECKED), ([YES], YES)],
)
def test_the_paper_is_marked_down_only_if_every_reading_fails(readings, verdict):
    assert rules.over_readings(iter(readings)) == verdict
    assert rules.over_readings(readings, reproduced=False) == UNCHECKED
