"""Thickness records by location. The tables' values are illustrative."""

import dataclasses
import warnings

import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji
from jaxinspect.histories import HistoryTable, rule_remarks
from jaxinspect.histories._locations import jumps_of
from jaxinspect.model import FleetTable
from jaxinspect.rules import Rulebook, wall_scales
from jaxinspect.studies import plan_remarks, rulebook_of

HEADERS = "CML", "years", "thickness", "nominal", "t_min", "action"
# The drain has lost less than the header, and has far less left.
DRAIN = [
    ("header", 10, 7.0, 8, 3, ""),
    ("header", 20, 6.0, 8, 3, ""),
    ("drain", 10, 3.1, 4, 2, ""),
    ("drain", 20, 2.3, 4, 2, ""),
]


def table(rows):
    return dict(zip(HEADERS, zip(*rows, strict=True), strict=True))


@pytest.fixture(scope="module")
def pipe():
    return ji.example("piping").replace({"defects.count": [0, 0, 1], "costs.discount_rate": 0})


def rate_of(pipe, rows, error=0.1):
    """One location's posterior by quadrature: rates, excesses of its starting wall, and weights."""
    rate, (mean, sd) = np.linspace(1e-4, 0.6, 6000)[:, None], (0.085, 0.045)
    variance = np.log1p((sd / mean) ** 2)
    level = stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2)).logpdf(rate)
    excess = np.zeros(1)
    if rows:
        cells = np.linspace(0, 2, 401)
        excess = np.r_[0, (cells[1:] + cells[:-1]) / 2]
        level = level + np.log(np.diff(stats.norm.cdf(cells, 0, 0.25 * rows[0][3]), prepend=0))
    for _, time, wall, new, *_ in rows:
        level = level + stats.norm.logpdf(new + excess - wall, rate * time, error)
    weight = np.exp(level - level.max())
    rate, excess = (each.ravel() for each in np.broadcast_arrays(rate, excess))
    return rate, excess, weight.ravel() / weight.sum()


def test_each_location_has_its_own_minimum(pipe):
    found = ji.assess(pipe, table(DRAIN), period=2)
    assert (found.governing, found.below_minimum) == ("drain", ())
    assert found.locations["drain"][-3:] == pytest.approx((0.085, 0.08, 0.3 / 0.085))
    assert found.to_dict()["half_life_due"] == pytest.approx(20 + 0.15 / 0.085)
    rate, excess, weight = rate_of(pipe, DRAIN[2:])
    soon = found.periods[0]
    assert abs(soon.cumulative - weight @ (22 * rate > 2 + excess)) < 4 * soon.cumulative_stderr


def test_a_thin_location_stays_thin_after_a_repair_and_a_rule_sees_it(pipe):
    # Repairing now leaves 20 years, in which only a new drain is at all likely to fail.
    past, now = (
        ji.assess(pipe, table(DRAIN)),
        ji.Policy([0, 20.1, 20.2, 40], repair=[4.6, 4.6, 9, 9]),
    )
    assert ji.assess(pipe, table(DRAIN), policy=now).action == "repair"
    found = ji.evaluate(pipe, now, history=past)
    rate, _, weight = rate_of(pipe, [])
    risk = 1 - (weight @ (20 * rate < 2)) * (weight @ (20 * rate < 5))
    assert found.mean.repairs == pytest.approx(1, abs=0.02)
    assert abs(found.mean.failure_probability - risk) < 4 * found.stderr.failure_probability


def test_a_wall_under_its_minimum_is_said_first_and_not_explained_away(pipe):
    rows = [*DRAIN[:2], ("drain", 10, 2.8, 4, 2, ""), ("drain", 20, 1.7, 4, 2, "")]
    found = ji.assess(pipe, table(rows))
    rate, excess, weight = rate_of(pipe, rows[2:])
    assert str(found).splitlines()[1].strip().startswith("drain is under its minimum: 1.7")
    assert found.below_minimum == ("drain",) and found.half_life_due == 20
    assert found.already_failed == pytest.approx(weight @ (20 * rate > 2 + excess), abs=0.003)
    assert found.largest_size == pytest.approx(weight @ (20 * rate - excess), abs=0.02)


def test_the_short_term_rate_sets_the_date_where_the_model_fails(pipe):
    rows = [("a", t, wall, 8, 3, "") for t, wall in ((5, 7.7), (10, 7.4), (15, 7.1), (20, 4.6))]
    with pytest.warns(UserWarning, match="implausible"):
        found = ji.assess(pipe.replace({"defects.count": [0, 1]}), table(rows), target=0.01)
    assert found.under_review and found.locations["a"].short_term_rate == pytest.approx(0.5)
    assert found.target_date == found.half_life_due == pytest.approx(20 + 1.6 / 0.5 / 2)


def test_a_named_row_renews_one_location_and_an_unnamed_one_all(pipe):
    def assessed(word, at=None):
        return ji.assess(pipe, table([*DRAIN[:3], (*DRAIN[3][:5], word)]), at=at)

    found, (rate, excess, weight) = assessed("replaced"), rate_of(pipe, DRAIN[:2])
    assert (found.governing, found.replacements, found.repairs) == ("header", ((20, "drain"),), ())
    assert found.largest_size == pytest.approx(weight @ (20 * rate - excess), abs=0.005)
    fresh, _, prior = rate_of(pipe, [])
    risk = 1 - (prior @ (20 * fresh < 2)) * (weight @ (40 * rate < 5 + excess))
    assert abs(found.failure_probability - risk) < 4 * found.stderr["failure_probability"]
    assert assessed("repair").to_dict() == found.to_dict()
    whole = ji.assess(pipe, table([*DRAIN, ("", 20, None, None, None, "repair")]))
    # The drain is as thin as before, though nobody has gauged the new one.
    risk = 1 - (prior @ (20 * fresh < 2)) * (prior @ (20 * fresh < 5))
    assert whole.largest_size == 0
    assert abs(whole.failure_probability - risk) < 4 * whole.stderr["failure_probability"]


@pytest.mark.parametrize("header", ["t-min (cm)", "Tmin_cm", "minimum thickness (cm)"])
def test_a_minimum_is_converted_and_serves_beside_losses(pipe, header):
    rows = {"time": [10, 20], "nominal (mm)": [8, 8], header: [0.3, 0.3]}
    for reading in ({"thickness": [7, 6]}, {"loss": [1, 2]}):
        assert HistoryTable(rows | reading).history(pipe).walls[-1][2:] == (6, 8, 3)


def test_a_minimum_above_the_nominal_wall_is_refused(pipe):
    with pytest.raises(ji.InputError, match=r"row 1, column 't_min': expected a wall under"):
        ji.assess(pipe, table([("a", 5, 7.7, 8, 9, "")]))


def test_a_date_is_printed_as_given(pipe):
    for day in ("2031-01-01", "2033-07-19", "2037-12-31"):
        found = ji.assess(pipe, table(DRAIN), entered="2008-05-01", at=day)
        book = Rulebook(found.model, ji.Policy([0, 40]), found._initial_state)
        assert found.date(found.time) == found.date(book.now) == day


@pytest.mark.slow
def test_a_plan_repairs_the_drain_in_time_and_says_how_to_read_it(pipe):
    plan = ji.optimize(pipe, history=table(DRAIN), adaptive=True)
    assert plan.evaluation.mean.failure_probability < 0.02 and plan.evaluation.mean.repairs > 1
    # A table is told in each location's own wall, and thresholds by what to add to its loss.
    assert [*wall_scales(rulebook_of(plan)).values()] == [7, 8] and not plan_remarks(plan)
    thresholds = dataclasses.replace(plan, policy=ji.Policy([0, 40], repair=[3, 3]))
    assert "add 3 mm at 'drain'" in plan_remarks(thresholds)[0]
    assert plan.baselines["never"].first.mean.inspection_cost == 0
    assert plan.baselines["half_life"].first.mean.failure_probability < 0.05


@pytest.mark.parametrize(
    ("walls", "again"),
    [
        ((7.0, 6.0, 5.3), True),
        # Three times the earlier rate, but within what a gauge with an error of 0.1 explains.
        ((7.0, 6.0, 5.7), False),
        # Far beyond the gauge's error, but under twice the earlier rate.
        ((14.0, 7.0, 5.8), False),
        ((7.0, 6.0, 6.5), False),
    ],
)
def test_a_jump_in_the_rate_asks_for_the_place_to_be_measured_again(pipe, walls, again, quick):
    rows = [
        ("tee", t, wall, walls[0] + 1, 3, "") for t, wall in zip((10, 20, 21), walls, strict=True)
    ]
    with warnings.catch_warnings(action="ignore"):
        found = ji.assess(pipe.replace({"defects.count": None}), table(rows))
    assert found.to_dict()["measure_again"] == ["tee"] * again
    said = "Measure tee again: its rate of loss rose from 0.1 to 0.7 mm"
    assert (said in str(found), said in " ".join(rule_remarks(found))) == (again, again)


def test_a_year_of_a_refinerys_readings_holds_one_jump(shared):
    folder = shared / "cases/refinery"
    table = FleetTable(ji.load_model(folder / "unit.toml"), folder / "circuits.csv")
    readings, jumps = HistoryTable(folder / "ut2027.csv", table.names, ignore="Inspector"), []
    for index, name in enumerate(table.names):
        history = readings.history(table.model(index), name, table.entered(index))
        jumps += jumps_of(table.model(index), history)
    assert jumps == ["05-01"]
