"""No command damages a file that it reads, and no change is dropped in silence."""

from pathlib import Path

import pytest

import jaxinspect as ji

WALLS = Path(__file__).parents[2] / "docs/records/walls.csv"
FLEET = "fleet pipe.toml fleet.csv --history overdue.csv --out plans"


@pytest.mark.parametrize("name", ["fleet.csv", "overdue.csv", "pipe.toml", "plans/summary.csv"])
def test_a_fleets_page_overwrites_none_of_its_files(run, here, name):
    before = {path: path.read_bytes() for path in here.iterdir()}
    result = run(*FLEET.split(), "--report", name)
    assert result.code == 2 and "would overwrite" in result.err
    assert {path: path.read_bytes() for path in here.iterdir()} == before


@pytest.mark.parametrize("flag", ["--campaigns", "--out", "--report"])
def test_no_output_overwrites_a_systems_members(run, here, flag):
    run("init", "jacket.toml", "--example", "jacket")
    before = (here / "jacket.csv").read_bytes()
    result = run("optimize", "jacket.toml", flag, "jacket.csv")
    assert result.code == 2 and (here / "jacket.csv").read_bytes() == before


@pytest.mark.parametrize("at", ["2026", "46000"])
def test_a_bare_year_is_no_time_in_service(run, here, at):
    result = run(*FLEET.split(), "--at", at)
    assert result.code == 2 and "such as --at 2026-01-01" in result.err
    assert not (here / "plans").exists()


def test_a_year_is_refused_where_it_could_be_a_time_in_service(here):
    model = ji.load_model("pipe.toml").replace(
        {"units.time": "days", "horizon": 14_000, "schedule.interval": 2000, "schedule.step": 100}
    )
    with pytest.raises(ji.InputError, match="looks like a year"):
        ji.fleet(model, "fleet.csv", "plans", at=2026)


def test_a_fit_that_members_could_not_follow_is_not_written(run, here):
    run("init", "jacket.toml", "--example", "jacket")
    before = (here / "jacket.toml").read_bytes()
    result = run("fit", "growth", WALLS, "--law", "linear", "--into", "jacket.toml")
    assert result.code == 2 and "nothing is written: member" in result.err
    assert (here / "jacket.toml").read_bytes() == before


def test_a_key_that_every_member_overrides_is_refused():
    model = ji.load_model("pipe.toml")
    every = ji.System(model, {"name": ["a", "b"], "growth.rate.mean": [0.2, 0.3]})
    with pytest.raises(ji.InputError, match=r"growth\.rate\.mean is set for every member"):
        every.replace({"growth.rate.mean": 0.5})
    assert every.replace({"growth.rate.sd": 0.07}).members["a"].growth.rate.sd == 0.07
    some = ji.System(model, {"name": ["a", "b"], "growth.rate.mean": [0.2, None]})
    changed = some.replace({"growth.rate.mean": 0.5}).members
    assert [each.growth.rate.mean for each in changed.values()] == [0.2, 0.5]
