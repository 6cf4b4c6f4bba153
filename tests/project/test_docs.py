"""The examples in the manual run as written."""

import re
import shutil
from functools import partial

import pytest
from manual import PAGES, README, ROOT, WORKED, blocks, check_outputs, commands, run_page
from matplotlib import pyplot

import jaxinspect as ji
from jaxinspect.model import check_policy

BUDGET = {"samples": 4096, "lives": 2000}
# test_guides.py has the commands of the others.
BRIEF = [p for p in PAGES if p not in (README, *WORKED) and (commands(p) or blocks(p, "text"))]


def decimals(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text)]


@pytest.fixture
def records(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/records", tmp_path / "records"))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_python_examples(page, records, monkeypatch, capsys):
    if page == README:
        monkeypatch.setattr(ji, "optimize", partial(ji.optimize, **BUDGET))
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert not re.search(r"\bnan\b", printed)
    for remark in re.findall(r"# about (.*)", "".join(blocks(page, "python"))):
        figures = pytest.approx(decimals(remark), abs=1e-4)
        assert any(decimals(line) == figures for line in printed.splitlines()), remark


@pytest.mark.parametrize("page", BRIEF, ids=lambda p: p.name)
@pytest.mark.slow
def test_command_examples(page, tmp_path):
    check_outputs(page, run_page(page, tmp_path).get)


def test_ci_runs_the_readmes_test_command():
    (command,) = (block for block in blocks(README, "sh") if "pytest" in block)
    assert command in (ROOT / ".ci/run").read_text("utf-8")


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)", README.read_text("utf-8"))
    assert set(listed) == {page.name for page in PAGES[1:]}


def test_the_sample_files_of_the_model_page_open(save):
    page = ROOT / "docs/model.md"
    (model,) = (ji.load_model(save(text, "model.toml")) for text in blocks(page, "toml"))
    files = (save(text, "policy.json") for text in blocks(page, "json"))
    plain, adaptive, table, walled = map(ji.load_policy, files)
    assert (plain.wait, adaptive.times[-1]) == (None, model.horizon)
    assert check_policy(model, table).steps[0].next == (2, 1, None)
    assert walled.walls.critical_size == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
