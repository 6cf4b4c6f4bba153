import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxinspect as ji
from jaxinspect.fitting.detection._detection import _dispersion
from jaxinspect.fitting.detection._hit_miss import asymptote, fit_curve
from jaxinspect.fitting.detection._trials import ROLES, read_trials
from jaxinspect.tables import Columns

COUNTS = {"size": [1, 2, 3, 4, 6], "found": [2, 9, 15, 18, 20], "trials": [20] * 5}


def study(rng, cracks, top=1.0, bottom=0.0):
    """a50 is 2, the slope is 3, and so a90 is 2 · 9^(1/3)."""
    size = np.exp(rng.uniform(-1.5, 3, cracks))
    chance = bottom + (top - bottom) * special.expit(3 * np.log(size / 2))
    return {"size": size, "found": (rng.uniform(size=cracks) < chance).astype(int)}


def figures(fit):
    return [fit.a50, fit.a90, fit.a90_95]


def test_the_handbooks_third_example(shared):
    path, size = shared / "data" / "mh1823_example3.csv", "length.inch"
    fit = ji.fit_detection(path, size=size, scale="linear")
    assert figures(fit) == pytest.approx([0.1156, 0.1709, 0.1974], abs=5e-5)
    fit = ji.fit_detection(path, size=size, link="probit")
    assert [fit.a50, fit.a90] == pytest.approx([0.1070, 0.1756], abs=5e-5)


@pytest.mark.parametrize(("link", "law"), [("logit", stats.logistic), ("probit", stats.norm)])
@pytest.mark.parametrize(("scale", "axis"), [("log", np.log), ("linear", np.asarray)])
def test_agrees_with_a_general_optimiser(quietly, link, law, scale, axis):
    fit = quietly(ji.fit_detection, COUNTS, link=link, scale=scale)
    x = axis(COUNTS["size"])

    def deviance(x90, slope):
        chance = law.cdf(law.ppf(0.9) + slope * (x - x90))
        return -2 * stats.binom.logpmf(COUNTS["found"], 20, chance).sum()

    best = optimize.minimize(lambda p: deviance(*p), [x[3], 1], method="Nelder-Mead", tol=1e-9)
    assert [axis(fit.a90), fit.slope] == pytest.approx(best.x, rel=1e-5)
    assert fit.intercept + fit.slope * axis(fit.a50) == pytest.approx(0, abs=1e-9)
    assert fit.intervals["detection.a90"][0] < fit.a90 < fit.a90_95
    for end in fit.intervals["detection.a90"]:
        profile = optimize.minimize_scalar(lambda b, at=end: deviance(axis(at), b), bounds=(0.1, 5))
        assert profile.fun - best.fun == pytest.approx(3.841, abs=1e-3)


def test_coverage_and_false_alarms(assert_rate):
    rng = np.random.default_rng(0)
    studies = (study(rng, 150) for _ in range(80))
    curves = [fit_curve(s["size"], s["found"], np.ones(150), "logit", True) for s in studies]
    a90 = 2 * 9 ** (1 / 3)
    assert_rate([c.size_bound(0.9, -1) < a90 < c.size_bound(0.9, 1) for c in curves], 0.95)
    assert sum(asymptote(curve, True)[1] < 0.025 for curve in curves[:40]) <= 3


@pytest.mark.parametrize(
    ("limits", "name", "level"), [({"top": 0.85}, "plateau", 0.85), ({"bottom": 0.2}, "floor", 0.2)]
)
def test_a_plateau_or_a_floor_is_found(quietly, limits, name, level):
    fit = quietly(ji.fit_detection, study(np.random.default_rng(1), 1500, **limits))
    assert getattr(fit, name) == pytest.approx(level, abs=3 * math.sqrt(0.16 / 400))
    assert [fit.plateau, fit.floor].count(None) == 1
    assert any(name in warning for warning in fit.warnings)


def test_every_way_to_write_finds_agrees():
    size, found = np.array(COUNTS["size"]), np.array(COUNTS["found"])
    hits = (np.arange(20) < found[:, None]).ravel()
    each, both = np.repeat(size, 20), np.tile(size, 2)
    looks = hits.reshape(5, 20).T
    tables = [
        *({"size": each, "result": np.where(hits, *words)} for words in (("Hit", "miss"), "YN")),
        {"size": each, "detected": hits},
        {"size": each, "missed": 1 - hits},
        {"crack": each, "size": each, "hit": hits * 1.0},
        {"size": size, "found": [f"{n}/20" for n in found]},
        {"size": size, "hits": found, "misses": 20 - found},
        {"size": size, "missed": 20 - found, "n": [20] * 5},
        {"size": both, "found": ["yes"] * 5 + ["no"] * 5, "count": [*found, *(20 - found)]},
        {"size": size} | {f"inspector {n}": look for n, look in enumerate(looks)},
    ]
    expected = pytest.approx(figures(ji.fit_detection(COUNTS)))
    for table in tables:
        assert figures(ji.fit_detection(table)) == expected
    assert figures(ji.fit_detection(COUNTS | {"size": size * 1e-9}))[2] * 1e9 == pytest.approx(
        expected.expected[2]
    )


def test_cracks_that_differ_widen_the_bounds(quietly, assert_rate):
    rng = np.random.default_rng(2)
    size = np.exp(np.linspace(-0.5, 2, 40))
    chance = special.expit(3 * np.log(size / 2) + rng.normal(0, 1.5, 40))
    table = {"size": size, "found": rng.binomial(30, chance), "trials": [30] * 40}
    fit = quietly(ji.fit_detection, table)
    assert fit.dispersion > 3 and "intervals are widened" in fit.warnings[0]
    narrow = fit._curve._replace(dispersion=1.0).size_bound(0.9, 1)
    ratio = math.log(fit.a90_95 / fit.a90) / math.log(narrow / fit.a90)
    assert ratio == pytest.approx(math.sqrt(fit.dispersion), rel=0.2)


def test_blank_trials_and_a_missing_bound(quietly):
    table = {name: [first, *COUNTS[name]] for name, first in zip(COUNTS, (0, 1, 50), strict=True)}
    with pytest.warns(UserWarning, match="50 trials at size 0, with 1 false call"):
        assert ji.fit_detection(table).a90 == ji.fit_detection(COUNTS).a90
    vague = quietly(ji.fit_detection, {"size": [1, 2, 3, 4, 5], "found": [0, 1, 0, 1, 1]})
    assert vague.a90_95 is None and "no bound" in str(vague)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"found": [0, 0, 1, 1]}, "separate perfectly: no crack over 2 was missed"),
        ({"size": [1, 2, 2, 3], "found": [0, 0, 1, 1]}, "separate perfectly"),
        ({"found": [1, 1, 0, 0]}, "does not rise"),
        ({"found": [1, 0, 1, 0]}, "does not rise"),
        ({"found": [1, 1, 1, 1]}, "every trial is a find"),
        ({"size": [2] * 4}, "the size 2"),
        ({"size": [1, -2, 3, 4]}, "row 2.*0 or more"),
        ({"found": [0, "maybe", 0, 1]}, "row 2.*hit or miss"),
        ({"found": [0, 2, 3, 5]}, "--trials"),
        ({"found": [0, 2, 6, 5], "trials": [5] * 4}, "row 3.*no more than"),
        ({"n": [3, 2, 2, 1]}, "--trials 'n'.*--count 'n'"),
    ],
)
def test_data_that_give_no_curve(changes, message):
    with pytest.raises(ji.InputError, match=message):
        ji.fit_detection({"size": [1, 2, 3, 4], "found": [0, 1, 0, 1]} | changes)


def inspected(random, cracks, looks, likeness):
    """Each look finds a crack by a logistic curve with an a90 of 4, or else repeats the first."""
    size = np.geomspace(0.5, 8, cracks)
    found = random.random((looks, cracks)) < 1 / (1 + (size / 2) ** -math.log2(9))
    found = np.where(random.random(found.shape) < likeness, found[0], found)
    return {"crack": [*range(cracks)] * looks, "size": np.tile(size, looks), "found": found.ravel()}


def test_inspectors_who_agree_count_as_one(quietly):
    one, three = (inspected(np.random.default_rng(1), 30, looks, 1) for looks in (1, 3))
    bound = quietly(ji.fit_detection, one).a90_95
    assert quietly(ji.fit_detection, three).a90_95 == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize("likeness", [0, 0.8])
def test_a90_95_covers_with_several_inspectors(likeness):
    random, covered = np.random.default_rng(2), []
    for _ in range(400):
        data = read_trials(Columns(inspected(random, 40, 4, likeness), dict.fromkeys(ROLES)), None)
        curve = fit_curve(*data[:3], "logit", True)
        curve = curve._replace(dispersion=_dispersion(curve, data))
        covered.append(curve.size_bound(0.9, 1) > 4)
    assert 0.95 - 2 * math.sqrt(0.95 * 0.05 / 400) < np.mean(covered) < 0.995
