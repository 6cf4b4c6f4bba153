"""A system's search, and its page."""

import itertools
import json
import shutil

import pytest
import tomlkit
from playwright.sync_api import sync_playwright

import jaxinspect as ji
from jaxinspect.model import system_document

pytestmark = pytest.mark.slow
MARKUP = "=<b>{{ 7*7 }}$"


@pytest.fixture(scope="module")
def plan(frame):
    return ji.optimize(frame)


def test_it_beats_every_even_calendar_and_the_baselines(frame, plan):
    own = plan.evaluation.mean.cost
    for gap, level in itertools.product((3, 4, 5, 7), (0.5, -1)):
        even = ji.Policy([0, 20], repair=[level] * 2, dates=list(range(gap, 20, gap)))
        assert own < ji.evaluate(frame, dict.fromkeys("abcd", even), lives=30_000).mean.cost
    for each in plan.baselines.values():
        assert each.saving == pytest.approx(each.evaluation.mean.cost - own, rel=1e-6)
        assert each.saving > 4 * each.saving_stderr
    assert plan.baselines["calendar"].evaluation.mean.campaigns == 3
    assert ji.evaluate(frame, plan.policy).mean == plan.evaluation.mean


def test_dear_campaigns_are_fewer(frame, plan):
    dear = ji.optimize(frame.replace({"costs.campaign": 150}))
    assert dear.evaluation.mean.campaigns < plan.evaluation.mean.campaigns


def test_caps_on_the_system_and_on_a_member_hold_on_other_lives(frame, plan):
    free = plan.evaluation
    cap, own = free.mean.failure_probability / 2, free.members["d"].mean.failure_probability / 3
    levels = [each.growth.rate.log_mean for each in frame.members.values()]
    table = {"name": list("abcd"), "growth.rate.log_mean": levels}
    system = frame.replace(
        {"system.members": table | {"max_failure_probability": [None] * 3 + [own]}}
    )
    capped = ji.optimize(system, max_failure_probability=cap)
    fresh = ji.evaluate(system, capped.policy, seed=9)
    assert cap / 3 < fresh.mean.failure_probability < cap
    assert fresh.members["d"].mean.failure_probability < own
    assert "The members' own caps are met" in str(capped)
    with pytest.raises(ji.CapError, match="under 1e-09"):
        ji.optimize(frame, max_failure_probability=1e-9, samples=4096, lives=10_000)


def test_waits_and_memory_pay_where_a_find_says_little(frame):
    vague = {"inspection.large.detection.slope": 1.5, "costs.large_inspection": 0.3}
    groups = [{"name": "all", "tolerates": 1, "failure": 2000}]
    system = frame.replace(
        vague | {"system.members": 4, "system.groups": groups, "costs.campaign": 0.3}
    )
    listed, adaptive = (ji.optimize(system, adaptive=a, samples=40_000) for a in (False, True))
    assert adaptive.evaluation.mean.cost < 0.95 * listed.evaluation.mean.cost
    assert any(each.on_findings for each in adaptive.campaigns)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_from_findings_to_the_page_in_a_browser(frame, run, save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated = frame.replace({"units.time": "years", "entered": "2010-03-01", "name": MARKUP})
    document = system_document(dated, "members.csv")
    document["system"]["groups"][1]["members"] = ["c", MARKUP]
    save(tomlkit.dumps(document), "model.toml")
    save(f"name,growth.rate.log_mean\na,-1\nb,-1.3\nc,-1.3\n{MARKUP},-1.6\n", "members.csv")
    save("component,date,found\na,2014-03-01,no\nb,2015-03-01,no\n", "history.csv")
    flags = "--history", "history.csv", "--max-annual-failure-probability", 1e-4, "--json"
    files = "--out", "plan.json", "--campaigns", "table.csv", "--report", "plan.html"
    done = run("optimize", "model.toml", *flags, *files, "--samples", 50_000, "--lives", 50_000)
    assert done.code == 0, done.err
    found = json.loads(done.out)
    assert found["policy"] == json.loads((tmp_path / "plan.json").read_text())
    assert 2e-5 < max(found["annual_failure_probability_upper"]) <= 1e-4
    assert f",'{MARKUP}" in (tmp_path / "table.csv").read_text("utf-8-sig")
    again = run("evaluate", "model.toml", "plan.json", *flags[:2], "--lives", 50_000, "--json")
    assert json.loads(again.out)["mean"] == found["mean"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True)
        page.goto((tmp_path / "plan.html").as_uri())
        assert page.title() == f"Plan for {MARKUP}" and not page.locator("b").count()
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        dates = [
            row.split("\t")[0] for row in page.locator("#campaigns tbody tr").all_inner_texts()
        ]
        assert dates == [each["date"] for each in found["campaigns"]] == sorted(dates)
        assert dates[0] > "2015-03-01" and dates[0] in page.inner_text(".tiles")
        assert page.locator("#alternatives tbody tr").count() == 3
        assert page.locator("#members tbody tr").count() == 4
        told = ", ".join(page.locator(".rule h3").all_inner_texts()).split(", ")
        assert sorted(told) == sorted(["a", "b", "c", MARKUP])
        for words in ("against a target of 1.0e-04", "Approved by", "The group 'left' fails"):
            assert words in page.inner_text("body")
        written = ji.load_model("model.toml")
        save(page.inner_text("#model"), "model.toml")
        save(page.inner_text("#members-file"), "members.csv")
        assert ji.load_model("model.toml") == written
