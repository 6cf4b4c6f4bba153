import base64
import json
import re
import shutil

import pytest
import tomlkit
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import jaxinspect as ji
from jaxinspect.report._assumptions import assumptions
from jaxinspect.scoring import shown_figure
from jaxinspect.studies import _plan

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
QUICK = {"samples": 8192, "lives": 2000}


@pytest.fixture(scope="module")
def plan(weld):
    model = weld.replace(name=MARKUP, units=ji.Units("<b>years</b>", r"$\oops$", "{{ 7*7 }}$"))
    return ji.optimize(model, max_failure_probability=0.015, seed=5, **QUICK)


@pytest.fixture(scope="module")
def studies(plan):
    return {
        "intervals": ji.intervals(plan.model, [3, 6], **QUICK),
        "sensitivity": ji.sensitivity(plan.model, plan.policy, lives=256),
        "ranges": ji.ranges(
            plan.model,
            plan.policy,
            {"hazard.base": (1e-4, 4e-4)},
            max_failure_probability=0.015,
            replan=False,
            lives=2000,
            seed=5,
        ),
    }


@pytest.fixture(scope="module")
def report(plan, studies, good, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "plan.html"
    ji.save_report(plan, path, current=good, current_interval=4, **studies)
    return path


def test_users_text_is_escaped(report, plan):
    for html in (report.read_text(encoding="utf-8"), plan._repr_html_()):
        assert "<script" not in html and "<b>" not in html
        assert "&lt;script&gt;" in html


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_the_page_in_a_browser(report, plan, tmp_path):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
        assert page.title() == page.inner_text("h1") == f"Plan for {MARKUP}"
        assert page.locator("h2").all_inner_texts()[:3] == ["Decision", "Risk", "Cost"]
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 9
        when, risk, spent, saving = page.locator(".tiles dd").all_inner_texts()
        assert "at 6" in when and "current practice, every 4" in saving
        assert spent.startswith(shown_figure(plan.evaluation, "avoidable_cost"))
        whole = shown_figure(plan.evaluation, "failure_probability")
        rows = [row.split("\t") for row in page.locator("#periods tbody tr").all_inner_texts()]
        assert risk.startswith(whole) and rows.pop()[1] == whole and len(rows) == 40
        added = sum(float(row[1].split()[0]) for row in rows if "±" in row[1])
        assert added == pytest.approx(plan.evaluation.mean.failure_probability, rel=0.01)
        worst = page.inner_text("#periods .marked").split("\t")
        assert all(
            worst[0] in text and worst[2] in text for text in (risk, page.inner_text("#worst"))
        )
        assert float(worst[2].split()[0]) == max(
            float(r[2].split()[0]) for r in rows if "±" in r[2]
        )
        doubts = " ".join(page.locator(".caution").all_inner_texts())
        assert "The cap does not hold" in doubts and "another model" not in doubts
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        for words in ("The cap of 0.015 is met", "current practice", "{{ 7*7 }}$", ji.__version__):
            assert words in page.inner_text("body")
        assert re.search("--seed 5 .*--compare-interval 4", page.inner_text("#command"))
        (tmp_path / "model.toml").write_text(page.inner_text("#model"), encoding="utf-8")
        assert ji.load_model(tmp_path / "model.toml") == plan.model
        assert json.loads(page.inner_text("#policy"))["repair"] == plan.policy.repair.tolist()
        assert page.pdf().startswith(b"%PDF")


def test_plots_draw_on_the_given_axes(plan, studies):
    drawings = {
        "policy": (plan.model, plan.policy),
        "timeline": (plan.model, plan.policy),
        "hazard": (plan.model, plan.policy),
        "failure_probability": (plan.model, plan.policy),
        "risk_by_period": (plan.model, plan.policy),
        "convergence": (plan,),
        "costs": (plan.evaluation,),
        "intervals": (studies["intervals"],),
        "sensitivities": (studies["sensitivity"],),
    }
    axes = {name: Figure().add_subplot() for name in drawings}
    for name, arguments in drawings.items():
        assert getattr(ji.plots, name)(*arguments, axes[name]) is axes[name]
        assert axes[name].has_data()
    assert axes["policy"].get_xlabel() == "time (<b>years</b>)"
    bars = [bar.get_width() for bar in axes["costs"].patches]
    assert sum(bars) == pytest.approx(plan.evaluation.mean.avoidable_cost)
    risk = ji.evaluate(plan.model, plan.policy, lives=2000).mean.failure_probability
    assert axes["failure_probability"].lines[0].get_ydata()[-1] == pytest.approx(risk, rel=1e-5)


def test_the_printed_plan_leads_with_what_is_spent_and_a_real_alternative(plan):
    text = str(plan)
    assert text.index("spent and lost") < text.index("net of profit")
    assert re.findall("Saving over (.*):", text) == ["the best constant thresholds", "never acting"]


def test_a_component_that_is_never_inspected_and_a_study_of_another(weld, studies, tmp_path):
    model = weld.replace({"schedule.interval": 50, "schedule.after_shock": "none"})
    ji.save_report(
        ji.optimize(model, **QUICK), tmp_path / "plan.html", sensitivity=studies["sensitivity"]
    )
    html = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "none due" in html and "“Sensitivity” is about another model" in html


def test_a_cheaper_interval_is_told_at_the_top(weld, tmp_path):
    model = weld.replace({"schedule.interval": 0.5})
    study = ji.intervals(model, [0.5, 6], **QUICK)
    ji.save_report(ji.optimize(model, knots=1, **QUICK), tmp_path / "plan.html", intervals=study)
    decision = (tmp_path / "plan.html").read_text(encoding="utf-8").split("<h2>Risk")[0]
    assert "Inspecting every 6 years would cost less" in decision


def test_current_practice_has_its_own_interval(weld, good):
    found = ji.compare(weld, good, good, lives=2000, first_interval=3)
    assert found.first == ji.evaluate(weld.replace({"schedule.interval": 3}), good, lives=2000)
    assert found.second == ji.evaluate(weld, good, lives=2000)
    assert found.to_dict()["first_interval"] == 3 and "its own: 3 years" in str(found)
    waiting = good.replace(wait={"ages": [0], "scores": [0], "values": [[4]]})
    with pytest.raises(ji.InputError, match="table of waits"):
        ji.compare(weld, waiting, good, first_interval=3)


@pytest.mark.slow
def test_a_page_from_a_history(crack, run, save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tomlkit.dumps({"format": 2} | crack.to_dict()), "model.toml")
    save("time,found\n5,no\n11,no\n", "history.csv")
    ji.save_policy(ji.Policy([0, 20]), "today.json")
    runs, comparing = [], _plan.comparing
    monkeypatch.setattr(_plan, "comparing", lambda *a, **k: runs.append(a) or comparing(*a, **k))
    done = run(
        *("optimize", "model.toml", "--history", "history.csv", "--knots", 1, "--samples", 4096),
        *("--lives", 2000, "--compare", "today.json", "--compare-interval", 2),
        *("--report", "plan.html", "--json"),
    )
    document, html = json.loads(done.out), (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert len(runs) == 1 and document["assessment"]["time"] == 11
    # From the last inspection, today's calendar has 13, 15, 17 and 19 left, and the model's 16.
    made = [
        document["comparison"][side]["mean"]["large_inspections"] for side in ("first", "second")
    ]
    assert made == pytest.approx([4, 1])
    for words in ("at 16 年", "History and assessment", "nothing found", "<td>11 to 12</td>"):
        assert words in html
    assert "<td>10 to 11</td>" not in html and "--history history.csv" in html
    pictures = [base64.b64decode(each).decode() for each in re.findall('base64,(.*?)"', html)]
    assert sum("(年)</text>" in picture for picture in pictures) >= 5


@pytest.mark.parametrize(
    "options, words",
    [
        (["--compare-interval", 3], "--compare POLICY"),
        (["--intervals", "--max-annual-failure-probability", 0.01], "chooses its own dates"),
        (["--period", 0.001, "--report", "plan.html"], "500 periods"),
        (["--range", "shocks.rat=0.4:0.6"], "shocks.rate"),
        (["--at", 3], "Add --history"),
    ],
)
def test_bad_options_are_refused_before_the_search(options, words, run, monkeypatch):
    monkeypatch.setattr(ji, "optimize", lambda *_, **__: pytest.fail("it searched"), raising=False)
    done = run("optimize", *options)
    assert done.code == 2 and words in done.err


@pytest.mark.parametrize(
    "name, said, unsaid",
    [
        ("weld", ["only at shocks", "does not end the life", "not discounted"], "critical"),
        ("fatigue", ["Paris", "stays hidden", "measures no size", "3% per year"], "hock"),
        ("corrosion", ["4 defects", "renewed at once", "deviation 10 mils"], "hidden"),
        ("wear", ["gamma process", "exactly", "45 k$ per week"], "hock"),
    ],
)
def test_the_assumptions_are_those_of_the_model(name, said, unsaid):
    text = " ".join(assumptions(ji.example(name)).values())
    assert [words for words in said if words not in text] == [] and unsaid not in text
