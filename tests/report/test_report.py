import json
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import jaxinspect as ji
from jaxinspect.studies._traces import curves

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
    }


@pytest.fixture(scope="module")
def report(plan, studies, good, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "plan.html"
    ji.save_report(plan, path, current=good, **studies)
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
        assert page.locator("h2").all_inner_texts()[:3] == ["Recommendation", "Risk", "Baselines"]
        assert page.locator("table").first.locator("tbody tr").count() == 6
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        for words in ("The cap of 0.015 is met", "current practice", "{{ 7*7 }}$", ji.__version__):
            assert words in page.inner_text("body")
        assert "--seed 5" in page.inner_text("#command")
        (tmp_path / "model.toml").write_text(page.inner_text("#model"), encoding="utf-8")
        assert ji.load_model(tmp_path / "model.toml") == plan.model
        assert json.loads(page.inner_text("#policy"))["repair"] == plan.policy.repair.tolist()
        assert page.pdf().startswith(b"%PDF")


def test_plots_draw_on_the_given_axes(plan, studies):
    drawings = {
        "policy": (plan.model, plan.policy),
        "hazard": (plan.model, plan.policy),
        "failure_probability": (plan.model, plan.policy),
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


def test_curves_agree_with_the_figures(weld, good):
    found, figures = curves(weld, good, 2000, 0), ji.evaluate(weld, good)
    risk = found.failure_probability[-1]
    allowed = 4 * risk.std() / np.sqrt(len(risk))
    assert risk.mean() == pytest.approx(figures.mean.failure_probability, abs=allowed)
    np.testing.assert_allclose(-np.expm1(-found.hazard.sum(axis=0) * 0.2), risk, rtol=0.03)


def test_a_report_on_a_component_that_is_never_inspected(weld, tmp_path):
    model = weld.replace({"schedule.interval": 50, "schedule.after_shock": "none"})
    ji.save_report(ji.optimize(model, **QUICK), tmp_path / "plan.html")
    assert "none; end" in (tmp_path / "plan.html").read_text(encoding="utf-8")
