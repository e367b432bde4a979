import numpy as np
import pytest

from monorail.studies.report.figures import FIGURES
from monorail.studies.report.outliers import find_outliers


def flagged(key, values, studies=None):
    figures = [dict.fromkeys(FIGURES) | {key: value} for value in values]
    flags = find_outliers(studies or ["S"] * len(values), figures)
    return {row: f"{own[0].title}: {own[0].evidence}" for row, own in enumerate(flags) if own}


def test_one_run_of_three_can_stand_out():
    assert flagged("junctions", [2000, 1800, 150]) == {
        2: "Few junctions: 150, against a study median of 1,800"
    }


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("mapped", [95, 95, 95, 95, 92]),  # unusual, but a trifle
        ("mito", [2, 10, 18, 26, 40]),  # far off, but so are all
        ("junctions", [1000, 1100, 900, 9000]),  # better than the others
        ("junctions", [2000, 150]),  # Either could be the odd one.
        ("quality", [37, 38, 37, None]),
        ("junctions", [0, 0, 0]),
    ],
)
def test_what_is_no_outlier(key, values):
    assert not flagged(key, values)


def test_many_bad_runs_do_not_hide_each_other():
    assert set(flagged("mapped", [94, 95, 93, 96, 94, 95, 60, 62, 58, 61])) == {6, 7, 8, 9}


def test_runs_are_compared_within_their_study():
    assert not flagged("intronic", [5, 6, 5, 6, 5, 40, 41, 42], ["polyA"] * 5 + ["total"] * 3)


def test_a_study_that_is_poor_throughout_is_flagged():
    assert flagged("mapped", [20]) == {0: "Low mapping rate: 20.0%, and under 50.0% is poor"}
    assert len(flagged("mito", [70, 71, 72])) == 3


def test_a_large_healthy_study_raises_no_alarm():
    assert not flagged("mapped", np.random.default_rng(1).normal(92, 2, 5000).tolist())
