"""The keys of format 3: what they may hold, and what is said when they do not."""

import dataclasses
import datetime
import shutil
from pathlib import Path

import jax
import pytest
from toys import drawn, toy

import jaxinspect as ji
from jaxinspect.model import edit_model, format_of, policy_document, scheduled
from jaxinspect.studies import breaks_of

SAMPLE = Path(__file__).parents[1] / "project/formats/3/model.toml"
GRIND = {"name": "grind", "up_to": 2, "cost": 1}
YEARS = {"units.time": "years"}


def lasting(**shares):
    return {"defects.size": drawn("exponential", mean=1, shared=shares)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lasting(system=0.6, component=0.5), r"defects.size.shared.system and comp.* 1.1.*lower"),
        (lasting(component=-0.1), "defects.size.shared.component must not be negative"),
        (lasting(componet=0.1), "shared.componet is not a known key. Did you mean 'component'"),
        ({"schedule.dates": [2, 6, 4]}, r"schedule.dates must rise.*\[2\] = 4 follows 6. Sort"),
        ({"schedule.dates": [2, 11]}, "schedule.dates runs to 11, which is past the horizon, 10"),
        ({"schedule.turnarounds": [2031]}, "turnarounds runs to 2,?031.*calendar dates in full"),
        ({"schedule.dates": [2, "2031-01-01"]}, "schedule.dates mixes numbers with dates"),
        ({"schedule.dates": ["June"]}, r"schedule.dates\[0\] must be a date such as"),
        ({"schedule.dates": 4}, "schedule.dates must be a list"),
        ({"schedule.dates": [i / 200 for i in range(1001)]}, "the limit is 1,000"),
        ({"schedule.interval": None}, "schedule.interval is missing. Add it, or dates"),
        (
            {"schedule.step": 2, "schedule.turnarounds": [4, 7]},
            "schedule.turnarounds holds 7, which is no multiple of schedule.step, 2.*Move it",
        ),
        ({"costs.outage": 5}, "costs.outage.*schedule.turnarounds is missing. List"),
        ({"minor_repairs": GRIND}, r"minor_repairs must be a list.*\[\[minor_repairs\]\]"),
        ({"minor_repairs": [{"name": "a", "cost": 1}]}, r"minor_repairs\[0\].up_to is missing"),
        ({"minor_repairs": [GRIND, GRIND | {"up_to": 3}]}, r"\[1\].name is 'grind'.*of its own"),
        ({"minor_repairs": [GRIND, GRIND | {"name": "b"}]}, r"\[1\].up_to is that of 'grind'"),
        ({"minor_repairs": [GRIND | {"name": "Repair"}]}, "could not tell from another action"),
        ({"inspection.eddy": {"sizing_eror": 1}}, "inspection.eddy.sizing_eror is not a known"),
        ({"entered": "2020-01-01"}, "dates need a model whose units.time is a span"),
        (
            YEARS | {"entered": "2020-01-01", "schedule.dates": ["2045-01-01"]},
            "schedule.dates holds no date between the entry into service, 2020-01-01, and",
        ),
    ],
)
def test_a_bad_key_is_named_with_its_remedy(changes, message):
    with pytest.raises(ji.InputError, match=message):
        toy(changes)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"dates": [5, 3]}, "dates must rise"),
        ({}, {"dates": [3, 12]}, "dates runs to 12, which is past the horizon"),
        ({}, {"outage": [1, 1]}, "the model has no schedule.turnarounds"),
        ({"schedule.dates": [2, 4]}, {"dates": [3]}, "3, which is not among the model's"),
        (YEARS | {"schedule.dates": ["2024-01-01"]}, {}, "entered = 2004-06-01.*--entered"),
    ],
)
def test_a_policy_that_does_not_fit_the_schedule_is_refused(changes, keys, message):
    with pytest.raises(ji.InputError, match=message):
        ji.evaluate(toy(changes, hazard={}), ji.Policy([0, 10], **keys))


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"schedule.longest": 4}, {"dates": [4, 9]}, "no inspection from 4 to 9.*longest, 4"),
        ({"schedule.longest": 4}, {"dates": []}, "no inspection from 0 to 10"),
        ({"schedule.longest": 4, "schedule.dates": [3]}, {}, "schedule.dates leaves no insp"),
    ],
)
def test_dates_too_far_apart_are_scored_but_not_followed(changes, keys, message):
    model, policy = toy(changes, hazard={}), ji.Policy([0, 10], **keys)
    assert [each.rule for each in breaks_of(model, policy)] == ["longest"]
    with pytest.raises(ji.InputError, match=message):
        ji.decide(model, policy, 0, sizes=[1])


def test_calendar_dates_become_times_in_service():
    days = [datetime.date(2019, 5, 1), "2023-03-01", "2024-08-30", "2040-03-01"]
    model = toy(YEARS | {"schedule.dates": days, "entered": datetime.date(2020, 3, 1)})
    assert scheduled(model, "dates") == pytest.approx([1095 / 365.25, 1643 / 365.25])
    # An anniversary is on a yearly step, though a year has 365.25 days.
    assert scheduled(model.replace({"schedule.step": 1}), "dates")[0] == 3


@pytest.mark.parametrize(
    "changes",
    [
        lasting(component=0.5),
        {"schedule.dates": []},
        {"schedule.turnarounds": [6]},
        {"minor_repairs": [GRIND]},
        {"inspection.eddy": {"sizing_error": 1}},
    ],
)
def test_only_a_model_that_uses_something_new_needs_format_3(changes):
    assert (format_of(toy()), format_of(toy(changes))) == (2, 3)
    for values in (toy(changes).to_dict(), dataclasses.asdict(toy(changes))):
        assert ji.Model.from_dict(values) == toy(changes) != toy()


def test_only_a_policy_with_dates_or_an_outage_needs_format_3():
    keys = {}, {"memory": 0.5}, {"dates": []}, {"outage": [1, 1]}
    assert [policy_document(ji.Policy([0, 10], **each))["format"] for each in keys] == [1, 2, 3, 3]


def test_named_sections_are_set_by_dotted_keys(tmp_path):
    changes = {"minor_repairs.grind.size.mean": 0.2, "inspection.dye.detection.mean": 2.0}
    edit_model(path := shutil.copy(SAMPLE, tmp_path), changes)
    model = ji.load_model(path)
    assert model == ji.load_model(SAMPLE).replace(changes)
    assert (model.minor_repairs[0].size.mean, model.inspection.dye.detection.mean) == (0.2, 2)
    assert jax.tree.map(lambda leaf: leaf, model) == model
    assert model.replace({"minor_repairs.grind": None}).minor_repairs is None
    with pytest.raises(ji.InputError, match=r"Did you mean 'minor_repairs.grind.cost'"):
        model.replace({"minor_repairs.grnd.cost": 1})


def test_a_new_repair_section_starts_from_the_changed_defects():
    model = toy({"repair.count": [0.5, 0.5], "defects.size": 5})
    assert model.repair.size == 5
