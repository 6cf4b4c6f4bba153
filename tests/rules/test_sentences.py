import re

import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect.rules import instructions, sentences, threshold_table, wait_table
from jaxinspect.simulation import LARGE, InitialState, scales_of

WELD, FATIGUE, CORROSION, WEAR = map(ji.example, ("weld", "fatigue", "corrosion", "wear"))
QUIET = WELD.replace({"schedule.after_shock": "none"})
SHAKEN = WELD.replace({"schedule.after_shock": "large"})
CRACKS = FATIGUE.replace({"defects.count": [0, 0.5, 0.3, 0.2]})
WAITS = {"ages": [0, 20], "scores": [0, 1], "values": [[9.3, 1.2], [3.6, 0.4]], "until": 36}
CARD = ji.Policy([0, 50], repair=[1.5, 1.7], memory=0.8, wait=WAITS)


def text(model, **fields):
    return " ".join(sentences(model, ji.Policy([0, model.horizon], **fields)))


@pytest.mark.parametrize(
    ("model", "row", "words"),
    [
        (SHAKEN, None, "Never retire or repair."),
        (SHAKEN, [-1, -2], "inspection, always repair."),
        (SHAKEN, [0, 0.4], "inspection, repair on any find."),
        (
            SHAKEN,
            [0.6, 3.5],
            "summed size exceeds 0.6 mm at the start, rising to 3.5 mm at 40 years",
        ),
        (SHAKEN, [-1, 3], "always repair before 10 years; then repair on any find from 10 years"),
        (SHAKEN, [3, -1], "then always repair after 30 years."),
        (
            QUIET,
            [-0.01, 3.99],
            "inspection, repair when the summed size exceeds 0.59 mm at 6 years",
        ),
        (FATIGUE, [0.5, 0.5], "inspection, repair on any find."),
        (FATIGUE, [0.5, 1.3], "repair on any find up to 30 years; at other times, never."),
        (FATIGUE, [1, 1], "Never repair."),
        (CRACKS, [1, 1.9], "repair on 2 or more finds."),
        (CORROSION, [83.04123, 83.04123], "when the largest size exceeds 83 mils."),
        (CORROSION, [0, 0], "exceeds 0 mils."),
        (WEAR, [31.25, 31.25], "when the size exceeds 31.25 mm."),
        (WEAR, [60, 70], "Never repair."),
    ],
)
def test_rules_in_words(model, row, words):
    assert words in text(model, repair=row)


def test_what_cannot_happen_is_not_mentioned():
    assert not re.search("small|large|retire|shock", text(FATIGUE, repair=[0, 0], escalate=[1, 1]))
    assert "Never repair." in text(QUIET, stop=[2, 2], repair=[2, 3])
    assert "restarts" not in text(WELD, repair=[2, 3])
    assert "restarts the calendar" in text(WELD, repair=[2, 3], escalate=[2, 2])
    unreached = WELD.replace({"schedule.regular": "small"})
    assert "After a large" not in text(unreached, repair=[2, 3])
    assert "After a large" in text(unreached, repair=[2, 3], escalate=[2, 2])


def test_many_thresholds_go_in_a_table():
    policy = ji.Policy(np.linspace(0, 40, 7), repair=[1, 3, 2, 4, 5, 3, 9])
    assert re.search(r"in the table.*20 +4 mm", " ".join(instructions(SHAKEN, policy)))


def test_an_old_find_can_fire_a_rule_that_remembers():
    assert "on any find" in text(FATIGUE, repair=[0.5, 0.5], memory=0.9)
    assert "any find" not in text(FATIGUE, repair=[1.5, 0.5], memory=0.9)
    assert "exceeds 1.999." in text(FATIGUE, repair=[1.9996, 1.9996], memory=1)


@pytest.mark.parametrize("seed", range(12))
def test_a_table_read_by_hand_gives_the_policy_s_action(seed):
    random = np.random.default_rng(seed)
    model = (CRACKS, QUIET, CORROSION)[seed % 3]
    scale = 60 if model is CORROSION else 1.2
    policy = ji.Policy(np.linspace(0, model.horizon, 7), repair=scale * random.normal(1, 1, 7))
    rows = threshold_table(model, policy).rows
    assert len(rows) > 5
    for time, cell in rows:
        if model is CRACKS:
            least = ["always", "any find", "2 or more finds", "3 or more finds", "never"].index(
                cell
            )
            cases = [({"finds": finds}, finds >= least) for finds in range(4)]
        elif cell in ("always", "any find"):
            cases = [({"sizes": [0]}, cell == "always"), ({"sizes": [0.5]}, True)]
        else:
            cases = [({"sizes": [float(cell.split()[0]) * f]}, f > 1) for f in (0.98, 1.02)]
        for found, repairs in cases:
            assert (ji.decide(model, policy, float(time), **found).action == "repair") == repairs


def test_an_adaptive_plan_reads_as_instructions():
    said = " ".join(sentences(FATIGUE, CARD))
    assert "Inspect first at 9 years." in said and "plus 0.8 times the score" in said
    assert "that gives 9, 16, 21, 25, 29 and 33 years." in said
    assert "finds at 2 inspections in a row" in said
    assert wait_table(FATIGUE, CARD).rows == [
        ("0", "9 (9.3)", "1 (1.2)"),
        ("20 or more", "4 (3.6)", "1 (0.4)"),
    ]
    capped = FATIGUE.replace({"schedule.longest": 5.5})
    assert wait_table(capped, CARD).rows[0][1] == "5 (9.3)"
    assert "no longer than 5 years" in " ".join(sentences(capped, CARD))
    # After a find comes a repair, so no wait follows one.
    assert len(wait_table(FATIGUE, CARD.replace(memory=None, repair=[0.5, 0.5])).header) == 2


def past(model, time, born, readings):
    both = np.array([np.zeros(len(readings)), np.array(readings) / scales_of(model).score])
    times = np.float32([time, born, 0]) / model.horizon
    return InitialState(*times, LARGE, both, None, None, None)


def test_instructions_start_from_a_history():
    said = " ".join(sentences(FATIGUE, CARD, past(FATIGUE, 24, 4, [0, 1])))
    assert said.startswith("Now, at 24 years: continue in service. Inspect next at 25 years.")
    assert "It stands at 0.8," in said and "exceeds 1.596 at 24 years" in said
    said = " ".join(sentences(FATIGUE, CARD, past(FATIGUE, 24, 4, [1, 1])))
    assert said.startswith("Now, at 24 years: repair. Inspect next at 33 years.")
    early = ji.Policy([0, 45], repair=[-100, 200])
    said = " ".join(sentences(CORROSION, early, past(CORROSION, 18, 0, [10])))
    assert "always" not in said and "from 24 years to 42 years" in said
