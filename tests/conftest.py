import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from jaxinspect.cli._main import main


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
