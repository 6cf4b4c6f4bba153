"""The figures in the guides and the README are those of real runs, at full size."""

import csv
import functools
import json
import math
import re
from types import SimpleNamespace

import pytest
from manual import README, ROOT, WORKED, agrees, blocks, check_outputs, commands, run_page, words_of

import jaxinspect as ji

FATIGUE, CORROSION, JACKET = (
    ROOT / f"docs/guide-{name}.md" for name in ("fatigue", "corrosion", "jacket")
)
SPELLED = re.split(" ", "zero one two three four five six seven eight nine ten eleven twelve")
NUMBER = rf"(?<![\w.])\d[\d.,]*|\b(?:{'|'.join(SPELLED[2:])}|twenty|hundred|thousand)\b"


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """Each page's commands run once, however many tests read them."""

    @functools.cache
    def of(page):
        folder = tmp_path_factory.mktemp(page.stem)
        printed = run_page(page, folder)

        def rows(name):
            return list(csv.DictReader((folder / name).read_text("utf-8-sig").splitlines()))

        def first(pattern):
            return re.search(pattern, "\n".join([*printed, *printed.values()]), re.M)[1]

        return SimpleNamespace(folder=folder, printed=printed, rows=rows, first=first)

    return of


def request_of(line):
    """A command without the options that only add a file or a line to what it gives."""
    extras = r" --(out|report|campaigns|plot|compare) \S+| --json"
    return re.sub(extras, "", " ".join(words_of(line)))


def check_prose(text, phrases):
    """Each phrase is in the prose, and no number is outside them."""
    unread = r"^```.*?^```|^#[^\n]*|`[^`]*`|\]\([^)]*\)|\b[Ss]teps? \d( to \d)?"
    prose = " ".join(re.sub(unread, " ", text, flags=re.S | re.M).split())
    missing = [phrase for phrase in phrases if phrase not in prose]
    assert not missing, f"The run gives these, and the page says otherwise: {missing}"
    for phrase in phrases:
        prose = prose.replace(phrase, " ")
    assert not re.findall(rf"(?:{NUMBER}).{{0,30}}", prose, re.I)


@pytest.mark.slow
@pytest.mark.parametrize("page", WORKED, ids=lambda page: page.name)
def test_what_a_page_shows_is_printed(page, ran):
    run = ran(page)
    check_outputs(page, run.printed.get)
    tables = [set(path.read_text("utf-8-sig").splitlines()) for path in run.folder.glob("*.csv")]
    for block in blocks(page, "csv"):
        assert any(set(block.splitlines()) <= table for table in tables), block


def test_the_readmes_commands_are_the_guides():
    known = iter(request_of(line) for page in (JACKET, CORROSION) for line in commands(page))
    assert all(request_of(line) in known for line in commands(README))


@pytest.mark.slow
def test_the_readme(ran):
    jacket, pipe = ran(JACKET), ran(CORROSION)
    printed = {request_of(line): out for line, out in (jacket.printed | pipe.printed).items()}
    check_outputs(README, lambda line: printed[request_of(line)])

    text, system = README.read_text("utf-8"), ji.example("jacket")
    surveys = {row["date"] for row in pipe.rows("circuit.csv")}
    check_prose(
        text[text.index("## A whole structure") : text.index("## Limits")],
        [
            f"has {SPELLED[len(system.members)]} hot spots",
            f"a target of {jacket.first(r'--max-annual-failure-probability (.+?)$')} a year",
            f"gauged {SPELLED[len(surveys)]} times",
            f"in {float(pipe.first('Now, at (.+) years')):.0f} years",
            f"writes {SPELLED[len(pipe.rows('piping_circuits.csv'))]} circuits",
        ],
    )


@pytest.mark.slow
def test_the_fatigue_guides_prose(ran):
    run = ran(FATIGUE)
    model = ji.load_model(run.folder / "stiffener.toml")
    mean, stress = model.inspection.large.detection.mean, model.growth.stress_range.mean
    a50, a90 = mean * math.log(2), mean * math.log(10)
    assert a50 > float(run.first(r"^  a50 +(\S+)")) and a90 > float(run.first(r"^  a90 +(\S+)"))
    low, high = map(float, run.first(r"stress_range.mean=(\S+)").split(":"))
    assert stress - low == high - stress
    findings = [row["found"] for row in run.rows("stiffener.csv")]
    assert set(findings) == {"no"}
    assert run.first("(defects.count must count the unseen)")
    check_prose(
        FATIGUE.read_text("utf-8"),
        [
            f"in April {run.first('--entered (....)-04')} and must last {model.horizon:g} years",
            f"{SPELLED[len(findings)].title()} inspections have found nothing",
            f"from {run.first('--floor (.+?) ')} mm up",
            f"a {model.failure.critical_size:g} mm plate",
            "the chance of a find is 50% and 90%",
            f"a mean depth of {model.defects.size.mean:.2f} mm",
            f"a mean of {mean:g} mm, so its a50 is {a50:.1f} mm and its a90 {a90:.1f} mm",
            f"a chance of {float(run.first('--max-failure-probability (.+?) ')):.0%}",
            f"a stress that is {high / stress - 1:.0%} off",
        ],
    )


@pytest.mark.slow
def test_the_corrosion_guides_prose(ran):
    run = ran(CORROSION)
    model, readings = ji.load_model(run.folder / "circuit.toml"), run.rows("circuit.csv")
    surveys, places = (SPELLED[len({row[key] for row in readings})] for key in ("date", "CML"))
    walls, today = run.rows("walls.csv"), json.loads((run.folder / "today.json").read_text())
    older = sum(column.startswith("wall") for column in walls[0])
    work = {row["name"]: row for row in run.rows("plans/summary.csv")}
    speeding = float(work["reflux"]["short_term_rate"]) / float(work["reflux"]["long_term_rate"])
    assert run.first(r"outliers.*: (\w+ \w+) \(row") == "reflux tee"
    kept = [row for row in work.values() if row["half_life_date"] and row["action"] != "repair"]
    assert kept and all(row["next_date"] <= row["half_life_date"] for row in kept)
    assert work["bottoms"]["next_date"] == work["bottoms"]["half_life_date"]
    assert "Measure tee again" in work["reflux"]["caution"]
    check_prose(
        CORROSION.read_text("utf-8"),
        [
            f"in June {run.first('--entered (....)-06')} and must last {model.horizon:g} years",
            f"gauged {surveys} times at {places} locations",
            f"{SPELLED[older]} surveys of {len(walls)} locations",
            f"the model's {model.inspection.large.sizing_error:g} mm",
            f"has lost {today['repair'][0]:g} mm",
            f"1 in {1 / float(run.first('--max-failure-probability (.+?) ')):,.0f} of a leak",
            f"the model's {SPELLED[round(model.schedule.interval)]}-year calendar",
            f"the {places} locations stand for",
            f"has {SPELLED[len(work)]} circuits",
            f"lost wall {speeding:.1f} times as fast",
        ],
    )


@pytest.mark.slow
def test_the_jacket_guides_prose(ran):
    run = ran(JACKET)
    system, findings = ji.load_model(run.folder / "jacket.toml"), run.rows("jacket_findings.csv")
    seen, clean = {row["component"] for row in findings}, [r["found"] for r in findings].count("no")
    tolerated = " or ".join(SPELLED[n] for n in sorted({g.tolerates for g in system.groups}))
    (guide,) = (group for group in system.groups if "C1" in group.members)
    assert guide.tolerates + 1 == len(guide.members)
    check_prose(
        JACKET.read_text("utf-8"),
        [
            f"has stood since {str(system.model.entered)[:4]}",
            f"{SPELLED[len(system.members)].title()} welded joints",
            f"looked at {SPELLED[len(seen)]} of them, and found {SPELLED[len(findings) - clean]}",
            f"A vessel costs {system.campaign:g} k€",
            f"is {run.first(r'--max-annual-failure-probability (.+?)$')} a year",
            f"writes {SPELLED[len(list(run.folder.glob('jacket*')))]} files",
            f"and {SPELLED[len(system.groups)]} groups",
            f"no more than {tolerated} of its members",
            f"{system.model.growth.stress_range.shared.system:.0%} of the doubt",
            f"the {SPELLED[clean]} clean findings",
            f"is {run.first(r'^  C1 .* [+](.+%)$')} likelier to fail",
            f"all {SPELLED[len(guide.members)]} of its members",
            f"among the failed in {run.first(r'^ +D3 +([0-9]+%)')} of the system's failures",
        ],
    )


@pytest.mark.parametrize(
    ("shown", "right"),
    [
        ("cost  1,230.65 ± 0.21  on 2029-06-11  above 3.051 mm  ok", True),
        ("  cost    1,230.80 ± 0.22  on 2029-06-11  above 3.052 mm", True),
        ("cost  …  on 2029-06-11", True),
        ("cost  …  on 2030-06-11", False),
        ("cost  …  above 3.051 mm", False),
        ("cost  1,230.90 ± 0.21", False),
        ("cost  1,230.65 ± 2.1", False),
        ("cost  1,230.65", False),
        ("cost  -1,230.65 ± 0.21", False),
        ("risk  1,230.65 ± 0.21", False),
        ("cost  1,230.65 ± 0.21  on 2030-06-11", False),
        ("cost  1,230.65 ± 0.21  on 2029-06-11  above 3.07 mm", False),
        ("cost  1,230.65 ± 0.21  ok", False),
    ],
)
def test_a_wrong_figure_is_noticed(shown, right):
    assert agrees(shown, "cost  1,230.65 ± 0.21  on 2029-06-11  above 3.051 mm  ok") == right


@pytest.mark.parametrize("text", ["It is 29% more.", "It is 28% more in five years."])
def test_a_wrong_or_unchecked_number_in_prose_is_noticed(text):
    check_prose("It is 28%\nmore, as in step 2.", ["is 28% more"])
    with pytest.raises(AssertionError):
        check_prose(text, ["is 28% more"])
