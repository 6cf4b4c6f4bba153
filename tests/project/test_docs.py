"""The examples in the manual run as written."""

import re
import shlex
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxinspect as ji

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These pages show the output of full searches, which the tests cut short.
WORKED = {"README.md", "guide-corrosion.md", "guide-fatigue.md", "plants.md", "guide-jacket.md"}
BUDGET = {"samples": 4096, "lives": 2000}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(page):
    """The lines of each block that uses jaxinspect, as against installing or testing it."""
    used = [block for block in blocks(page, "sh") if re.search(r"^jaxinspect ", block, re.M)]
    lines = "".join(used).replace("\\\n", "")
    return re.findall(r".*<<'END'\n(?s:.*?)\nEND|.+", lines)


@pytest.fixture
def records(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/records", tmp_path / "records"))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_python_examples(page, records, monkeypatch, capsys):
    if page.name in WORKED:
        monkeypatch.setattr(ji, "optimize", partial(ji.optimize, **BUDGET))
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    pyplot.close("all")
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.name)
@pytest.mark.slow
def test_command_examples(page, records, run):
    for line in commands(page):
        if not line.startswith("jaxinspect "):
            subprocess.run(line, shell=True, check=True)
            continue
        command, _, saved = line.partition(" > ")
        words = shlex.split(command, comments=True)[1:]
        if page.name in WORKED and words[0] in ("optimize", "ranges"):
            words += [f"--{name}={value}" for name, value in BUDGET.items()]
        done = run(*words)
        assert done.code == 0, f"{line}\n{done.err}"
        assert not re.search(r"\bnan\b", done.out), line
        if saved:
            Path(saved).write_text(done.out, encoding="utf-8")
        if "--report" in words:
            assert "</html>" in Path(words[words.index("--report") + 1]).read_text("utf-8")


def test_ci_runs_the_readmes_test_command():
    (command,) = (block for block in blocks(ROOT / "README.md", "sh") if "pytest" in block)
    assert command in (ROOT / ".ci/run").read_text("utf-8")


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8"))
    assert set(listed) == {page.name for page in PAGES[1:]}


def test_the_sample_files_of_the_model_page_open(save):
    page = ROOT / "docs/model.md"
    (model,) = (ji.load_model(save(text, "model.toml")) for text in blocks(page, "toml"))
    plain, adaptive = (ji.load_policy(save(text, "policy.json")) for text in blocks(page, "json"))
    assert (plain.wait, adaptive.times[-1]) == (None, model.horizon)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
