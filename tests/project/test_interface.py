"""What a release promises: its names, arguments, flags and file formats."""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import jaxinspect as ji
from jaxinspect.cli._main import app
from jaxinspect.fleets._folder import FleetFolder, FleetRow
from jaxinspect.histories import FindingRow
from jaxinspect.model import dotted, roster_of
from jaxinspect.studies import Options
from jaxinspect.studies._intervals import IntervalRow
from jaxinspect.studies._plan import Stage
from jaxinspect.studies._ranges import RangeRow
from jaxinspect.studies._sensitivity import Elasticity

HERE = Path(__file__).parent
BUILT_BY_USERS = [
    "Costs",
    "Defects",
    "Device",
    "Hazard",
    "Inspection",
    "Model",
    "Policy",
    "Rules",
    "Schedule",
    "Shocks",
    "Units",
    *("LinearLaw", "PowerLaw", "ParisLaw", "GammaLaw", "CurveLaw"),
    *("Normal", "LogNormal", "Exponential", "Weibull", "Uniform"),
    *("ExponentialCurve", "LogisticCurve", "LogNormalCurve"),
    *("SignalDevice", "SizingDevice", "HitMissDevice"),
]


def arguments(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else place
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}({where}: {each.name}{default})"


def members(name, kind):
    yield from arguments(name, kind) if kind.__name__ in BUILT_BY_USERS else [name]
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jaxinspect")]
    for member in {*fields, *(key for base in ours for key in vars(base))}:
        value = getattr(kind, member, None)
        if not member.startswith("_"):
            routine = inspect.isfunction(value) or inspect.ismethod(value)
            yield from arguments(f"{name}.{member}", value) if routine else [f"{name}.{member}"]


def flags(name, command):
    for place, each in enumerate(command.params):
        words = *each.opts, *each.secondary_opts
        yield from (f"{name} {o if o.startswith('-') else f'{place}: {o}'}" for o in words)
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def interface():
    for module in (ji, ji.paper, ji.plots):
        for name in module.__all__:
            value = getattr(module, name)
            describe = members if inspect.isclass(value) else arguments
            yield from describe(f"{module.__name__}.{name}".removeprefix("jaxinspect."), value)
    for row in (FindingRow, Options, Stage, IntervalRow, Elasticity, FleetRow, RangeRow):
        yield from members(f"row {row.__name__}", row)
    yield from flags("$ jaxinspect", typer.main.get_command(app))


def kept(found):
    """An argument that has gained a default still takes every call that it took."""
    return found | {re.sub(r" = .*\)$", ")", line) for line in found}


def test_the_interface_is_as_pinned():
    pinned, found = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert pinned - kept(found) == set(), "these were released, and must keep working"
    assert found - pinned == set(), "add these to interface.txt, or make them private"


def test_every_public_name_has_a_docstring():
    values = [getattr(m, name) for m in (ji, ji.paper, ji.plots) for name in m.__all__]
    assert [v for v in values if not v.__doc__ or v.__doc__.startswith(f"{v.__name__}(")] == []


def test_format_1_of_models_and_policies_opens():
    model = ji.load_model(HERE / "formats/1/model.toml")
    assert (model.name, model.units.size, model.costs.discount_rate) == ("Pipe", "mm", 0.02)
    assert model.inspection.large == ji.Device(2.5, 1.2, 0.3, 6)
    assert model.schedule == ji.Schedule(4, "small", "large", True)
    assert model.repair == ji.Defects([0.5, 0.5], 0.4)
    policy = ji.load_policy(HERE / "formats/1/policy.json")
    assert policy == ji.Policy([0, 10, 30], None, [-0.5, 1, 4], [1, 2, 6.25])


@pytest.mark.parametrize("name", ["crack", "liner"])
def test_format_2_of_models_opens_whole(name):
    path = HERE / f"formats/2/{name}.toml"
    written, read = dotted(tomllib.loads(path.read_text())), dotted(ji.load_model(path).to_dict())
    assert written.pop("format") == 2
    assert {key: np.array(read[key]).tolist() for key in written} == written


def test_format_2_of_policies_opens_and_is_written_alike(tmp_path):
    policy = ji.load_policy(HERE / "formats/2/policy.json")
    assert (policy.memory, policy.wait.until, policy.wait.values[1, 2]) == (0.75, 27, 0.5)
    ji.save_policy(policy, tmp_path / "policy.json")
    assert (tmp_path / "policy.json").read_text() == (HERE / "formats/2/policy.json").read_text()


def test_format_1_of_a_fleet_resumes(tmp_path):
    shutil.copytree(HERE / "formats/1/fleet", tmp_path / "fleet")
    model = ji.load_model(HERE / "formats/1/model.toml")
    table = {"name": ["north"], "shocks.rate": [0.75]}
    result = ji.fleet(model, table, tmp_path / "fleet", samples=2048, lives=256)
    assert result.reused == 1
    assert result.summary.read_text("utf-8") == (HERE / "formats/1/fleet/summary.csv").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("touch", ["pass", "ji.optimize, ji.fit_signals, ji.plots, ji.paper"])
def test_importing_is_light_and_changes_no_setting(touch):
    script = f"""
import sys, jax, optax
before = dict(jax.config.values)
import jaxinspect as ji
{touch}
assert dict(jax.config.values) == before
assert not jax._src.xla_bridge.backends_are_initialized()
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & {"matplotlib", "python_calamine", "openpyxl", "jinja2"}


@pytest.mark.parametrize("version", [3, 4])
def test_formats_3_and_4_of_models_open_whole(version):
    path = HERE / f"formats/{version}/model.toml"
    written, read = dotted(tomllib.loads(path.read_text())), dotted(ji.load_model(path).to_dict())
    assert written.pop("format") == version
    written = json.loads(json.dumps(written, default=str))
    assert {key: np.array(read[key]).tolist() for key in written} == written


def test_format_3_of_policies_opens_and_is_written_alike(tmp_path):
    policy = ji.load_policy(HERE / "formats/3/policy.json")
    assert (policy.outage.tolist(), policy.dates[2]) == ([6, 7], 16)
    ji.save_policy(policy, tmp_path / "policy.json")
    assert (tmp_path / "policy.json").read_text() == (HERE / "formats/3/policy.json").read_text()


def test_a_system_and_format_1_of_its_plan_open_whole():
    system = ji.load_model(HERE / "formats/3/system/frame.toml")
    rates = {name: each.growth.rate.mean for name, each in system.members.items()}
    assert (rates, system.campaign) == ({"north": 0.3, "south": 0.2, "tie": 0.1}, 7.5)
    groups = [(g.name, g.members, g.tolerates, g.failure) for g in system.groups]
    assert groups == [("legs", ("north", "south"), 1, 4000), ("all", None, 2, 900)]
    assert [entry.caps[0] for entry in roster_of(system)] == [0.01, None, None]
    assert ji.load_policy(HERE / "formats/3/system/plan.json") == {
        "north": ji.Policy([0, 24], repair=[4, 6], dates=[8, 16]),
        "south": ji.Policy([0, 24], repair=[5, 5], memory=0.25),
        "tie": ji.Policy([0, 24], dates=[]),
    }


def test_format_4_of_policies_opens_and_is_written_alike(tmp_path):
    policy = ji.load_policy(HERE / "formats/4/policy.json")
    assert policy.walls.allowances == {"elbow": 4.58, "tee": 4.58, "drain": 2.28}
    ji.save_policy(policy, tmp_path / "policy.json")
    assert (tmp_path / "policy.json").read_text() == (HERE / "formats/4/policy.json").read_text()


def test_format_3_of_a_fleets_record_opens_whole():
    folder = HERE / "formats/4/fleet"
    record = json.loads(next((folder / "records").iterdir()).read_text())
    row, policy = FleetFolder(folder).load("reflux", 3, record["inputs"])
    assert row == FleetRow(**record["summary"]) and row.under_review
    assert policy == ji.load_policy(folder / row.policy_file)
