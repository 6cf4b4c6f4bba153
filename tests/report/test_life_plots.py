"""What the pictures of lives and waits draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxinspect as ji
from jaxinspect.scoring import traces

WAITS = {"ages": [0, 10], "scores": [0, 1], "values": [[8, 1], [4, 1]]}
ADAPTIVE = ji.Policy([0, 20], repair=[1.5, 1.5], memory=0.8, wait=WAITS)


@pytest.fixture(scope="module")
def fast(crack):
    return crack.replace({"growth.rate.log_mean": -0.3})


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_recorded_crack_grows_by_its_law_and_fails_on_reaching_its_size(fast):
    lives = traces(fast, ADAPTIVE, 64, 0)
    rates = (lives.path_largest[0, :, 1] - 1) / lives.path_times[0, :, 1]
    expected = np.minimum(1 + rates[:, None] * lives.path_times[0], 11)
    np.testing.assert_allclose(lives.path_largest[0], expected, rtol=1e-4)
    failing = np.where(10 / rates < 8, 10 / rates, np.nan)
    assert np.isfinite(failing).sum() > 3
    np.testing.assert_allclose(lives.failed_at[0], failing, rtol=1e-4)


def test_a_timeline_returns_a_year_after_a_find(fast):
    marks = drawn(ji.plots.timeline(fast, ADAPTIVE, Figure().add_subplot(), lives=12))
    finds, repairs = marks["find, left in place"], marks["repair"]
    visits = {tuple(mark) for mark in np.vstack([finds, repairs, marks["no find"]]).round(3)}
    assert {row for time, row in visits if time == 8} == set(range(1, 13))
    assert all((time + 1, row) in visits for time, row in finds.round(3) if time < 19)
    assert len(marks["failure"]) > 0


def test_a_score_of_finds_has_no_unit_of_size(fast):
    ax = ji.plots.policy(fast, ADAPTIVE, Figure().add_subplot(), lives=20)
    marks = drawn(ax)
    assert ax.get_ylabel() == "score" and "true size" not in marks
    assert marks["continue"][:, 1].max() <= 1.5 < marks["repair"][:, 1].min()


def test_waits_are_drawn_as_they_fall(crack):
    limited = crack.replace({"schedule.longest": 7})
    curves = drawn(ji.plots.waits(limited, ADAPTIVE, Figure().add_subplot()))
    assert set(curves["0"][:, 1]) == {4, 5, 6, 7} and set(curves["1"][:, 1]) == {1}
    with pytest.raises(ji.InputError, match="no waits"):
        ji.plots.waits(crack, ADAPTIVE.replace(wait=None))
