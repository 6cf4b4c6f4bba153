import json
import os
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import jaxinspect as ji
from jaxinspect.cli._cache import use_compilation_cache
from jaxinspect.cli._main import main

# Workers and the commands that they start share a GPU, of which each would claim three quarters.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases" / "reference.json").exists():
        pytest.skip("the reference cases and public data are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "cases" / "reference.json").read_text())


@pytest.fixture
def run(capsys):
    """Run the command in this process; gives .code, .out and .err."""

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return command


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps kernels out of the user's own cache, and shares them among workers and commands."""
    own = tmp_path_factory.getbasetemp()
    folder = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "kernels")
    jax.config.update("jax_compilation_cache_dir", folder)
    use_compilation_cache()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        patch.setenv("MPLBACKEND", "agg")
        yield


@pytest.fixture(scope="session")
def case(shared, reference):
    """The model, policy and entry of a reference case."""

    def load(name, group="best"):
        entry = reference[group][name]
        rows = {key: value for key, value in entry["policy"].items() if key != "format"}
        return ji.load_model(shared / "cases" / entry["model"]), ji.Policy(**rows), entry

    return load


@pytest.fixture(scope="session")
def weld():
    return ji.example()


@pytest.fixture(scope="session")
def good():
    """Within 0.01% of the best policy known for the example."""
    return ji.Policy([0, 40], stop=[19.5, 0.9], repair=[0.3, 3.5], escalate=[0.5, 6.6])


@pytest.fixture
def compilations():
    """A list that gains an entry at each compilation."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def crack():
    """A crack that grows steadily at a lognormal rate, seen by a hit/miss device."""
    return ji.Model.from_dict(
        {
            "horizon": 20,
            "name": "溶接部 용접부",
            "units": {"time": "年", "size": "毫米", "money": "만원"},
            "defects": {"count": [0, 1], "size": 1.0},
            "growth": {
                "law": "linear",
                "rate": {"distribution": "lognormal", "log_mean": -2.0, "log_sd": 0.5},
            },
            "failure": {"critical_size": 11.0, "then": "hidden"},
            "inspection": {"large": {"detection": {"curve": "lognormal", "a50": 5, "a90": 9}}},
            "schedule": {"interval": 5, "step": 1},
            "costs": {"failure": 1e5, "large_inspection": 2, "repair": 30, "discount_rate": 0.03},
        }
    )


@pytest.fixture(scope="session")
def components(shared):
    return json.loads((shared / "cases" / "components.json").read_text())


@pytest.fixture
def quick(monkeypatch):
    """A twentieth of the usual particles."""
    monkeypatch.setattr("jaxinspect.histories._posterior._WORK", 100_000)
    monkeypatch.setattr("jaxinspect.histories._assess._DEFECTS_DRAWN", 2**15)


@pytest.fixture
def one_posterior(monkeypatch):
    """Two figures from one sample of a posterior share its error, so only the lives' is theirs."""
    monkeypatch.setattr("jaxinspect.scoring._score.with_posterior", lambda _, tally: tally)
