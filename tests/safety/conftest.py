"""These tests run in a copy of files/, whose values are illustrative."""

import json
import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "files", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def answer(run):
    """The JSON that a command line prints."""

    def of(line):
        result = run(*line.split(), "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return of
