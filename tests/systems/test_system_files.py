"""What a system's file and its plan may hold."""

import json
import re

import pytest
import tomlkit

import jaxinspect as ji
from jaxinspect.model import example_files

NEVER = ji.Policy([0, 20], dates=[])


@pytest.fixture
def jacket(save):
    def written(old="", new="", table=("", "")):
        files = example_files("jacket")
        assert old in files["jacket.toml"] and table[0] in files["jacket.csv"]
        save(files["jacket.csv"].replace(*table, 1), "jacket.csv")
        return save(files["jacket.toml"].replace(old, new, 1), "model.toml")

    return written


@pytest.mark.parametrize(
    "old, new, words",
    [
        ('"S3", "S4"', '"S3", "S44"', "'splash zone' lists 'S44', which is no member.*S4"),
        ('"S3", "S4"', '"S3", "S3"', r"groups\[0\].members lists 'S3' twice"),
        ("tolerates = 1", "tolerates = 4", "'splash zone' has 4 members and tolerates = 4"),
        ("tolerates = 1", "tolerates = 0.5", r"groups\[0\].tolerates"),
        ('then = "hidden"', 'then = "replace"', "'splash zone'.*needs failure.then = .hidden."),
        ('name = "deep frame"', 'name = "splash zone"', "given twice"),
        ("step = 1.0", "", "costs.campaign needs schedule.step"),
        ("campaign = 150.0", "campaign = -1", "costs.campaign"),
        ('members = "jacket.csv"', "members = 2001", "system.members.*2,?000"),
        ('members = "jacket.csv"', 'members = "lost.csv"', "system.members: .*lost.csv"),
        ('members = "jacket.csv"', 'member = "jacket.csv"', "system.member"),
    ],
)
def test_a_bad_system_is_refused_by_name(jacket, old, new, words):
    with pytest.raises(ji.InputError, match=f"(?s)model.toml: .*{words}"):
        ji.load_model(jacket(old, new))


def test_members_share_the_clock(jacket):
    with pytest.raises(ji.InputError, match="row 2: horizon differs"):
        ji.load_model(jacket(table=("costs.large_inspection", "horizon")))


def test_past_the_limit_on_groups_it_refuses_at_once(frame):
    group = {"tolerates": 0, "failure": 1}
    with pytest.raises(ji.InputError, match="limit is 1,000"):
        frame.replace({"system.groups": [group | {"name": str(n)} for n in range(1001)]})
    with pytest.raises(ji.InputError, match="limit on the product"):
        ji.System(frame.model, 2000, [group | {"name": "all", "tolerates": 60}])


@pytest.mark.parametrize(
    "plan, words",
    [
        (dict.fromkeys("abc", NEVER), "no policy for the member 'd'"),
        (dict.fromkeys("abcde", NEVER), "policy for 'e', which is no member"),
        (NEVER, "a policy for each member"),
        (dict.fromkeys("abcd", ji.Policy([0, 30])), "members.a: "),
    ],
)
def test_a_plan_must_fit_its_system(frame, plan, words):
    with pytest.raises(ji.InputError, match=words):
        ji.evaluate(frame, plan)


def test_a_plan_is_saved_and_read(tmp_path):
    plan = {"=a": NEVER, "b": ji.Policy([0, 20], repair=[0.5, 1.5], dates=[4, 9])}
    ji.save_policy(plan, tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["format"] == 1
    assert ji.load_policy(tmp_path / "plan.json") == plan


@pytest.mark.parametrize(
    "words, message",
    [
        (["intervals"], "takes one component"),
        (["sensitivity"], "takes one component"),
        (["optimize", "--intervals"], "--intervals is for one component"),
        (["optimize", "--method", "smoothed"], "method is for one component"),
    ],
)
def test_what_is_for_one_component_says_so(jacket, run, words, message):
    done = run(words[0], jacket(), *words[1:])
    assert done.code == 2 and message in " ".join(done.err.split())


def test_a_history_names_members_that_share_a_date_of_entry(frame):
    with pytest.raises(ji.InputError, match=r"row 2.*'z' is not in the table"):
        ji.assess(frame, {"component": ["a", "z"], "time": [5, 5], "found": [0, 0]})
    dated = frame.replace({"units.time": "years"})
    rows = {"component": ["a", "b"], "time": [5, 5], "entered": ["2001-01-01", "2003-01-01"]}
    with pytest.raises(ji.InputError, match="share one clock"):
        ji.assess(dated, rows | {"found": [0, 0]})


def test_init_writes_the_tables_and_overwrites_nothing(run, tmp_path):
    assert run("init", tmp_path / "mine.toml", "--example", "jacket").code == 0
    assert ji.load_model(tmp_path / "mine.toml") == ji.example("jacket")
    done = run("init", tmp_path / "other.toml", "--example", "jacket")
    assert re.search(r"jacket.csv: already exists", done.err)
    assert not (tmp_path / "other.toml").exists()


def test_a_campaign_price_needs_a_system(frame, save):
    values = frame.model.to_dict()
    values["costs"]["campaign"] = 5
    with pytest.raises(ji.InputError, match=r"\[system\] is missing"):
        ji.load_model(save(tomlkit.dumps(values), "model.toml"))
