import math
from collections import Counter
from functools import partial
from itertools import pairwise

import jax
import pytest

import jaxinspect as ji
from jaxinspect import simulation
from jaxinspect.simulation import ACTIONS

LANES = 24
POLICY = ji.Policy([0, 40], stop=[12, 4], repair=[2, 4], escalate=[3, 7])
WAITS = {"ages": [0, 20], "scores": [0, 1], "values": [[9.3, 1.2], [3.6, 0.4]], "until": 36}
CARD = ji.Policy([0, 50], repair=[1.5, 1.7], memory=0.8, wait=WAITS)
FATIGUE, CORROSION = ji.example("fatigue"), ji.example("corrosion")
GAUGED = ji.Policy([0, 45], repair=[90, 160], memory=0.3, wait=WAITS | {"scores": [20, 150]})
WATCHED = ji.example().replace({"schedule.regular": "small", "schedule.step": 0.25})


def signal(size, device):
    return math.exp(device.intercept) * size**device.slope


@pytest.mark.parametrize(
    ("inspection", "sizes", "action", "reading", "threshold", "due"),
    [
        ("small", [], "continue", 0, 5, 24),
        ("small", [3, 1.5, 1.5], "continue", 3, 5, 24),  # the small device misses 1.5
        ("small", [3, 2.5], "escalate", 5.5, 5, 20),
        ("large", [1.5, 1], "continue", 2.5, 3, 26),
        ("large", [3, 1.5], "repair", 4.5, 3, 26),
        ("large", [5, 4], "stop", 9, 8, None),
    ],
)
def test_decisions(weld, compilations, inspection, sizes, action, reading, threshold, due):
    signals = [signal(size, getattr(weld.inspection, inspection)) for size in sizes]
    found = ji.decide(weld, POLICY, 20, inspection, signals)
    assert (found.action, found.next_inspection) == (action, due)
    assert (found.reading, found.margin) == pytest.approx((reading, reading - threshold))
    assert not compilations


def test_decisions_at_the_edges(weld):
    assert ji.decide(weld, POLICY, 20, "large", [8.0]).detected == 1
    assert ji.decide(weld, POLICY.replace(repair=[-1, -1]), 20, "large").action == "repair"
    assert ji.decide(weld, ji.Policy([0, 40]), 20, "large", [1e9]).threshold is None
    assert ji.decide(weld, POLICY, 20, "small", calendar_start=9.5).next_inspection == 21.5
    fixed = weld.replace({"schedule.shift": False})
    assert [ji.decide(fixed, POLICY, t, "large").next_inspection for t in (12, 20, 36)] == [
        18,
        24,
        None,
    ]
    for arguments in [(41, "large"), (5, "big"), (5, "large", [-1]), (5, "large", [math.nan])]:
        with pytest.raises(ji.InputError):
            ji.decide(weld, POLICY, *arguments)


def test_signals_that_were_meant_as_sizes_are_named(weld):
    mistaken = ji.decide(weld, POLICY, 20, "large", [4.5, 30, 2])
    assert mistaken.not_detected == (4.5, 2)
    assert "signals 4.5 and 2" in str(mistaken) and "--sizes" in str(mistaken)
    meant = ji.decide(weld, POLICY, 20, "large", sizes=[4.5, 0.2])
    assert (meant.action, meant.reading, meant.not_detected) == ("repair", 4.5, (0.2,))


def test_a_card_by_hand():
    first = ji.decide(FATIGUE, CARD, 20, finds=1, previous_score=0, age=10)
    assert (first.action, first.carried_score, first.next_inspection) == ("continue", 1, 21)
    quiet = ji.decide(FATIGUE, CARD, 21, finds=0, previous_score=0.5, age=20)
    assert (quiet.score, quiet.next_inspection) == (0.4, 23)
    second = ji.decide(FATIGUE, CARD, 21, finds=1, previous_score=1)
    assert (second.action, second.score, second.carried_score) == ("repair", 1.8, 0)
    assert second.next_inspection == 30 and "score to carry    0" in str(second)
    assert ji.decide(FATIGUE, CARD, 34, finds=0, previous_score=0, age=34).next_inspection is None


def test_a_gauge_takes_a_negative_loss_and_doubts_the_wall():
    policy = ji.Policy([0, 45], repair=[90, 160])
    assert ji.decide(CORROSION, policy, 6, sizes=[-3, 12, 5, 0]).reading == 12
    assert "the wall that remains" in str(ji.decide(CORROSION, policy, 6, sizes=[250]))
    summed = CORROSION.replace({"inspection.reading": "sum"})
    with pytest.raises(ji.InputError, match="too low"):
        ji.decide(summed, policy, 6, sizes=[12])


@pytest.mark.parametrize(
    ("model", "policy", "given", "message"),
    [
        (FATIGUE, CARD, {"age": 5}, "previous_score .* is needed"),
        (FATIGUE, CARD, {"previous_score": 0}, "age .* is needed"),
        (FATIGUE, CARD, {"previous_score": 0, "age": 13}, "age must lie"),
        (FATIGUE, CARD, {"previous_score": -1, "age": 3}, "must not be negative"),
        (FATIGUE, CARD, {"sizes": [3]}, "only found or not found"),
        (FATIGUE, CARD, {"finds": 0.5}, "whole number"),
        (FATIGUE, CARD, {"inspection": "small"}, "no small device"),
        (CORROSION, GAUGED, {}, "measures every place"),
        (CORROSION, GAUGED, {"finds": 0}, "measures size"),
        (CORROSION, GAUGED, {"signals": [3]}, "measures size"),
        (WATCHED, POLICY, {}, "inspection .* is needed"),
        (WATCHED, POLICY, {"inspection": "large", "signals": [9], "sizes": [1]}, "one is enough"),
        (WATCHED, POLICY.replace(wait=WAITS), {"inspection": "small"}, "at_shock"),
        (WATCHED, POLICY.replace(wait=WAITS), {"inspection": "large", "age": 3}, "small_score"),
    ],
)
def test_it_asks_and_never_assumes(model, policy, given, message):
    with pytest.raises(ji.InputError, match=message):
        ji.decide(model, policy, 12, **given)


@partial(jax.jit, static_argnums=0)
def advance(function, dynamics, thresholds, life=LANES):
    draws = simulation.Draws.of(simulation.stream(0), LANES, dynamics.slots)
    return function(dynamics, thresholds, draws, life)


def events(model, policy):
    """Each step of some simulated lives: the life before it, the life after, and the finding."""
    dynamics = simulation.dynamics_of(model)
    thresholds = simulation.thresholds_of(model, policy)
    life = jax.device_get(advance(simulation.start, dynamics, thresholds))
    while (life.action != simulation.STOP).any():
        after, finding = jax.device_get(advance(simulation.step, dynamics, thresholds, life))
        yield life, after, finding
        life = after


@pytest.mark.parametrize(
    ("model", "policy", "expected"),
    [
        (FATIGUE.replace({"inspection.large.false_calls": 0.2}), CARD, {"repair"}),
        (CORROSION.replace({"schedule.longest": 7.2}), GAUGED, {"repair"}),
        (WATCHED, POLICY.replace(memory=0.5, wait=WAITS), {*ACTIONS, "stands"}),
        (WATCHED.replace({"schedule.shift": False}), POLICY.replace(memory=0.5, wait=WAITS), set()),
        (
            WATCHED.replace({"schedule.regular": "large"}),
            POLICY.replace(memory=0.5, wait=WAITS | {"scores": [0, 4]}),
            {*ACTIONS, "stands"},
        ),
    ],
)
def test_decisions_agree_with_simulated_lives(model, policy, expected):
    steps, seen = list(events(model, policy)), Counter()
    size, horizon = simulation.scales_of(model).size, model.horizon
    for lane in range(LANES):
        carried = {"small": 0, "large": 0}
        for (before, life, finding), (_, later, _) in pairwise(steps):
            if life.renewals[lane] > before.renewals[lane]:
                carried = {"small": 0, "large": 0}
            if not finding.inspected[lane]:
                continue
            device, time = "large" if finding.large[lane] else "small", life.time[lane]
            found = {"sizes": finding.parts[:, lane] * size}
            if model.inspection.large.false_calls:
                found = {"finds": int(finding.reading[lane])}
            decision = ji.decide(
                *(model, policy, float(time) * horizon, device),
                **found,
                previous_score=carried[device],
                small_score=carried["small"],
                age=float(time - life.born[lane]) * horizon,
                at_shock=bool(life.visits[lane] == 0),
            )
            carried[device] = decision.carried_score
            assert decision.action == ACTIONS[life.action[lane]]
            seen.update([decision.action, *["stands"] * decision.date_stands])
            if decision.date_stands:
                assert later.due[lane] == life.due[lane]
            elif decision.action in ("continue", "repair"):
                due = decision.next_inspection or 2 * horizon
                assert later.due[lane] * horizon == pytest.approx(due, rel=1e-5)
    assert set(seen) >= expected and seen["continue"] > 50
