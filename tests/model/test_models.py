import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxinspect as ji
from jaxinspect.model import edit_model
from jaxinspect.model._model_file import example_text

quick = settings(max_examples=50, derandomize=True, deadline=None, database=None)
sizes = st.floats(-1e6, 1e6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shocks.rate": -1}, "shocks.rate must not be negative"),
        ({"shocks.rat": 1}, "Did you mean 'shocks.rate'"),
        ({"horizon": float("nan")}, "horizon must be a finite number"),
        ({"costs.repair": float("inf")}, "costs.repair must be a finite number"),
        ({"costs.repair": "900"}, "must be a number"),
        ({"costs.repair": True}, "must be a number"),
        ({"defects.count": [0.5, 0.4]}, "defects.count must sum to 1"),
        ({"repair.count": [1.5, -0.5]}, r"repair.count\[1\] must not be negative"),
        ({"defects.count": [0] * 129 + [1]}, "the limit is 128"),
        ({"schedule.interval": 1e-4}, "the limit is 100,000"),
        ({"schedule.regular": "larg"}, "Did you mean 'large'"),
        ({"inspection.small.slope": 0}, "inspection.small.slope must be positive"),
    ],
)
def test_bad_values_are_named(weld, changes, message):
    with pytest.raises(ji.InputError, match=message):
        weld.replace(changes)


def test_parts_are_checked_and_frozen(weld):
    with pytest.raises(ji.InputError, match="rate must not be negative"):
        ji.Shocks(-1, 0.2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        weld.horizon = 3


def test_models_and_policies_are_pytrees(weld, good):
    slopes = jax.grad(lambda m, p: m.shocks.rate * p.repair.sum(), (0, 1))(weld, good)
    assert slopes[0].shocks.rate == pytest.approx(3.8)
    assert slopes[1].repair.tolist() == [0.5, 0.5]
    assert ji.Model.from_dict(weld.to_dict()) == weld


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mean_growth", "mean_grwth", "shocks.mean_grwth is not a known key. Did you mean"),
        ("mean_growth =", "# ", "shocks.mean_growth is missing"),
        ("horizon =", "horizon", "not valid TOML"),
        ("horizon =", "#" + "x" * 10**6 + "\nhorizon =", "limit of 1 MB"),
    ],
    ids=["misspelt", "missing", "syntax", "size"],
)
def test_bad_model_files(tmp_path, old, new, message):
    path = tmp_path / "model.toml"
    path.write_text(example_text().replace(old, new), encoding="utf-8")
    with pytest.raises(ji.InputError, match=f"model.toml: .*{message}"):
        ji.load_model(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 5}', "newer than this jaxinspect"),
        ('{"times": [0, 40], "stop": null, "repair": null}', "escalate is missing"),
        ('{"times": [0, 40], "stop": [NaN, 1], "repair": null, "escalate": null}', "NaN"),
        ('{"times": [0, 40], "stop": [1], "repair": null, "escalate": null}', "each of the 2"),
        ('{"times": [5, 40], "stop": null, "repair": null, "escalate": null}', "start at 0"),
        ('{"stop": null, "stop": null}', "given twice"),
        ("[1]", "one JSON object"),
    ],
)
def test_bad_policy_files(tmp_path, text, message):
    (tmp_path / "policy.json").write_text(text)
    with pytest.raises(ji.InputError, match=f"policy.json: .*{message}"):
        ji.load_policy(tmp_path / "policy.json")


@quick
@given(rows=st.lists(st.none() | st.lists(sizes, min_size=3, max_size=3), min_size=3, max_size=3))
def test_a_policy_file_keeps_every_digit(tmp_path_factory, rows):
    path, policy = tmp_path_factory.mktemp("p") / "p.json", ji.Policy([0, 1 / 3, 2], *rows)
    ji.save_policy(policy, path)
    assert ji.load_policy(path) == policy
    assert [entry.name for entry in path.parent.iterdir()] == ["p.json"]


@quick
@given(x=st.lists(st.floats(-0.01, 0.01), min_size=6, max_size=6), time=st.floats(0, 40))
def test_the_six_vector_sets_the_same_hazard_limits(weld, x, time):
    policy = ji.Policy.from_paper(weld, x)
    assert policy.to_paper(weld) == pytest.approx(x, abs=1e-12)
    hazard = weld.hazard
    limits = (
        hazard.base + hazard.ageing * time + hazard.per_size * np.array([*policy.at(time).values()])
    )
    assert limits == pytest.approx(np.array(x[::2]) + np.array(x[1::2]) * time, abs=1e-9)


LOGNORMAL = {"distribution": "lognormal", "mean": 1, "sd": 0.5}
GRIND = {"name": "grind", "up_to": 2, "cost": 1}


@pytest.mark.parametrize(
    "changes",
    [
        {"defects.size": 5, "repair.count": [0.5, 0.5]},
        {"defects.mean_size": 2, "repair.count": [0.5, 0.5]},
        {"defects": {"count": [0, 1], "size": 3}, "defects.size": 5, "repair.count": [0.5, 0.5]},
        {"defects.size": LOGNORMAL, "defects.size.mean": 2, "repair.count": [0.5, 0.5]},
        {"defects.size": 5, "repair.size": LOGNORMAL, "repair.size.mean": 2},
        {"defects": {"count": [0, 1], "size": ji.Exponential(1)}, "defects.size.mean": 2},
        {"defects.size": 5, "minor_repairs": [GRIND], "minor_repairs.grind.cost": 5},
        {"defects.size.mean": 2, "defects.size.shared": None},
    ],
)
def test_changes_in_any_order_equal_those_made_in_turn(changes, save):
    model = expected = ji.example("fatigue")
    for key, value in changes.items():
        expected = expected.replace({key: value})
    for order in map(dict, itertools.permutations(changes.items())):
        assert model.replace(order) == ji.System(model, 2).replace(order).model == expected
        edit_model(path := save(example_text("fatigue"), "model.toml"), order)
        assert ji.load_model(path) == expected


def test_a_section_and_its_key_can_both_be_left_out(weld):
    for keys in itertools.permutations(["shocks", "shocks.rate"]):
        assert weld.replace(dict.fromkeys(keys)) == weld.replace(shocks=None)


def test_a_row_fills_a_new_repair_from_its_own_defects():
    cells = {"repair.count": ["0.5 0.5"], "defects.size": [5]}
    for order in map(dict, itertools.permutations(cells.items())):
        system = ji.System(ji.example("fatigue"), {"name": ["a"]} | order)
        assert system.members["a"].repair.size == 5
