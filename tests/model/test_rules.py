"""The model's rules on what a plan may do."""

import jax
import pytest
from toys import toy

import jaxinspect as ji
from jaxinspect.model import (
    FleetTable,
    beyond_the_paper,
    edit_model,
    example_text,
    format_of,
    system_document,
)


def test_a_model_without_rules_is_as_it_always_was(weld):
    assert weld.rules == ji.Rules(False, None, None) and "rules" not in weld.to_dict()
    assert weld.replace({"rules.blind_repairs": False}).to_dict() == weld.to_dict()
    assert (format_of(weld), beyond_the_paper(weld)) == (1, None)


def test_rules_are_no_leaves_and_raise_the_format(weld, save):
    model = weld.replace({"rules.recheck": 2})
    assert model.to_dict()["rules"] == {"recheck": 2} and model.replace(rules=None) == weld
    assert jax.tree.leaves(model) == jax.tree.leaves(weld)
    edit_model(path := save(example_text(), "model.toml"), {"rules.recheck": 2})
    assert ji.load_model(path) == model and "format = 4" in path.read_text()
    with pytest.raises(ji.InputError, match=r"differs from item 0 in rules.recheck"):
        ji.stack([model, model.replace({"rules.recheck": 3})])


def test_a_fleet_and_a_system_give_each_component_its_own():
    columns = {"name": ["a", "b"], "rules.blind_repairs": ["yes", "no"]}
    columns["rules.recheck (months)"] = [24, None]
    model = ji.example("corrosion").replace({"rules.repair_above": 100})
    expected = [ji.Rules(True, 100, 2), ji.Rules(False, 100)]
    assert [FleetTable(model, columns).model(row).rules for row in (0, 1)] == expected
    system = ji.System(model, columns)
    assert [member.rules for member in system.members.values()] == expected
    assert system_document(system, "members.csv")["format"] == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules.blind_repairs": 1.5}, "rules.blind_repairs must be"),
        ({"rules.repair_above": -1}, "rules.repair_above must"),
        ({"rules.recheck": 0}, "rules.recheck must"),
        ({"rules.rechek": 1}, "Did you mean 'rules.recheck'"),
        ({"rules.recheck": 1, "schedule.step": 2}, "at least one schedule.step"),
        (
            {
                "rules.repair_above": 1,
                "inspection.large": {"detection": {"curve": "exponential", "mean": 1}},
            },
            "inspection.large measures none",
        ),
    ],
)
def test_a_bad_rule_is_refused(changes, message):
    with pytest.raises(ji.InputError, match=message):
        toy(changes)
