"""Each year's risk against its target, and if nothing is found."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxinspect as ji
from jaxinspect.model import example_text


def test_the_risk_if_nothing_is_found(crack):
    model, policy = crack.replace({"growth.rate.log_mean": -1.0}), ji.Policy([0, 20], repair=[9, 9])
    options = {"period": 5, "lives": 40_000, "target": 0.01, "nothing_found": True}
    ax = ji.plots.risk_by_period(model, policy, Figure().subplots(), **options)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    scores = np.linspace(-7, 7, 20_001)
    rates, weights = np.exp(-1 + 0.5 * scores), stats.norm.pdf(scores)
    for index, start in enumerate((5, 10, 15), 1):
        weights = weights * stats.norm.sf(np.log((1 + rates * start) / 5) / np.log(9 / 5) * 1.28155)
        sound = weights * (10 / rates > start)
        expected = sound @ (10 / rates <= start + 5) / sound.sum()
        assert lines["if nothing is found"][index] == pytest.approx(expected, rel=0.15)
    # Finds are never repaired here, so the plan's own risk is far higher.
    assert max(bar.get_height() for bar in ax.patches) > 10 * expected
    assert lines["target"] == [0.01, 0.01]


@pytest.mark.slow
def test_a_page_under_an_annual_cap(run, save, tmp_path):
    model, page = save(example_text("fatigue"), "model.toml"), tmp_path / "plan.html"
    history = save("date,found\n2012-05-02,no\n2018-04-28,no\n")
    flags = "--history", history, "--entered", "2006-05-01", "--samples", 60_000, "--lives", 50_000
    cap = "--max-annual-failure-probability"
    done = run("optimize", model, *flags, cap, 5e-4, "--report", page, "--json")
    document, html = json.loads(done.out), page.read_text("utf-8")
    assert document["period_edges"][1] - document["assessment"]["time"] == pytest.approx(1, 1e-4)
    assert 2e-4 < max(document["annual_failure_probability_upper"]) <= 5e-4
    assert {"practice", "never"} <= set(document["savings"])
    for words in ("meets the cap of 0.0005 a year", "Inspect in 20", "all find nothing", cap):
        assert words in html
    # Even a renewal at each of so few dates leaves a risk far above this cap.
    sparse = example_text("fatigue").replace("[schedule]", "[schedule]\ndates = [14, 23, 32, 41]")
    done = run("optimize", save(sparse, "sparse.toml"), *flags, cap, 1e-8, "--json")
    assert (done.code, json.loads(done.out)["feasible"]) == (1, False)
    assert "in the year from 20" in " ".join(done.err.split())
