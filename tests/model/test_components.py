"""What format 2 refuses, what it warns of, and batches."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import NEVER, drawn, failing, toy

import jaxinspect as ji
from jaxinspect.simulation import warn_of_mixed_units

LINEAR = {"law": "linear", "rate": drawn("lognormal", mean=0.5, sd=0.2)}
CURVE = {"law": "curve", "times": [0, 1, 2], "sizes": [1, 2, 3]}
MODEL = failing(LINEAR, 8)
TABLE = {"ages": [0, 5], "scores": [0, 1], "values": [[4, 1], [2, 1]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth.law": "pariss"}, "growth.law must be .* Did you mean 'paris'"),
        ({"growth.rate.distribution": "frechet"}, "growth.rate.distribution must be 'normal' or"),
        ({"growth.m": 3}, "growth.m does not belong to the linear law. It takes rate. Remove m"),
        ({"growth.law": "power"}, "growth.exponent is missing from the power law"),
        ({"growth.rate.shape": 2}, "growth.rate.shape does not belong to the lognormal"),
        ({"growth.rate.log_sd": 2}, "growth.rate.mean does not belong to .* in logarithms"),
        ({"growth.delay": -1}, "growth.delay must not be negative"),
        ({"growth.delay": drawn("uniform", low=2, high=1)}, "delay.high must be above low"),
        ({"growth": CURVE | {"sizes": [1, 3, 3]}}, r"growth.sizes must rise, but sizes\[2\]"),
        ({"growth": CURVE | {"times": [0, 2, 1]}}, r"growth.times must rise, but times\[2\]"),
        ({"growth": CURVE | {"sizes": [0, 1, 2]}}, r"growth.sizes\[0\] must be positive"),
        ({"growth": CURVE | {"sizes": [1, 2]}}, "growth.sizes must hold one size for each"),
        (
            {"inspection.large.detection": {"curve": "lognormal", "a50": 2, "a90": 2}},
            "inspection.large.detection.a90 must be above a50, 2, but is 2",
        ),
        ({"inspection.large.detection": {"curve": "probit"}}, "detection.curve must be"),
        ({"inspection.large.false_calls": 0.1}, "large.false_calls is for hit/miss devices"),
        ({"inspection.large": {"false_calls": 2}}, "Write 2% as 0.02"),
        ({"inspection.large.noise": 1}, "large.sizing_error does not belong to a device that"),
        ({"inspection.reading": "max"}, "inspection.reading must be 'sum' or 'largest'"),
        ({"failure.critical_size": 1}, r"critical_size .* most new defects .* \[defects\]"),
        ({"repair.size": drawn("exponential", mean=12)}, r"most new defects .* \[repair\]"),
        ({"failure.then": "repair"}, "failure.then must be 'end' or 'replace' or 'hidden'"),
        ({"hazard.per_size": 0.1}, r"hazard.per_size must be 0 beside \[growth\]"),
        ({"costs.downtime": 1}, "costs.downtime is paid only while a failure is hidden"),
        ({"defects.size": 1, "defects.mean_size": 1}, "defects.size stands in place of mean_size"),
        ({"schedule.regular": "small"}, "inspection.small is missing"),
        ({"schedule.step": 2, "schedule.longest": 1}, "schedule.longest must be at least one step"),
        ({"schedule.step": 1e-5}, "schedule.step fits into the horizon more than 100,000"),
    ],
)
def test_bad_components_are_named(changes, message):
    with pytest.raises(ji.InputError, match=message):
        MODEL.replace(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [[4, 1], [2]]}, r"wait.values\[1\] holds 1 waits, but values\[0\] holds 2"),
        ({"values": [[4, 1]]}, "wait.values must hold a row for each of the 2 ages"),
        ({"values": [4, 1]}, r"wait.values\[0\] must be a list"),
        ({"values": [[4, 1], [0, 1]]}, r"wait.values\[1\]\[0\] must be positive"),
        ({"values": [[4, -1], [2, 1]]}, r"wait.values\[0\]\[1\] must be positive"),
        ({"ages": [5, 0]}, "wait.ages must rise"),
        ({"scores": [1, 1]}, "wait.scores must rise"),
        ({"ages": list(range(33))}, "wait.ages must hold from 1 to 32"),
        ({"untill": 3}, "Did you mean 'until'"),
        ({"values": [[1e-5, 1e-5]] * 2}, "wait.values ask for .* the limit is 100,000"),
    ],
)
def test_bad_waits_are_named(changes, message):
    with pytest.raises(ji.InputError, match=message):
        ji.evaluate(MODEL, NEVER.replace(wait=TABLE | changes))


@pytest.mark.parametrize("memory", [-0.1, 80])
def test_memory_is_a_share(memory):
    with pytest.raises(ji.InputError, match="memory must be from 0 to 1"):
        NEVER.replace(memory=memory)


def test_endless_renewal_is_refused_before_anything_is_compiled(compilations):
    key, model = np.zeros(2, np.uint32), failing({"law": "linear", "rate": 1e6}, 8, "replace")
    for study in (ji.evaluate, ji.gradient, lambda *case: ji.expected_cost(*case, key)):
        with pytest.raises(ji.InputError, match="more than 100,000 failures"):
            study(model, NEVER)
    assert not compilations


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth.rate": 500}, "nearly always fails before the first inspection"),
        ({"growth.rate": 5e-6}, "over 10,000 horizons"),
        ({"inspection.large.sizing_error": 250}, "inspection.large can hardly see"),
        ({"inspection.large.detection": {"curve": "exponential", "mean": 4e3}}, "can hardly see"),
        ({"failure": None}, "nothing in this model can fail"),
    ],
)
def test_mixed_units_bring_a_warning(changes, message):
    with warnings.catch_warnings(action="error"):
        warn_of_mixed_units(MODEL)
        with pytest.raises(UserWarning, match=message):
            ji.evaluate(MODEL.replace(changes), NEVER)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    memory=st.none() | st.floats(0, 1),
    until=st.none() | st.floats(0, 10),
    waits=st.none() | st.lists(st.floats(1e-3, 1e3), min_size=4, max_size=4),
)
def test_a_policy_is_saved_whole_in_the_oldest_format(tmp_path_factory, memory, until, waits):
    table = waits and TABLE | {"values": np.reshape(waits, (2, 2)), "until": until}
    path, policy = tmp_path_factory.mktemp("p") / "p.json", NEVER.replace(memory=memory, wait=table)
    ji.save_policy(policy, path)
    assert ji.load_policy(path) == policy
    assert ('"format": 1' in path.read_text()) == (memory is None and waits is None)


def test_a_stack_holds_each_model_whatever_its_name_and_its_counts():
    other = MODEL.replace({"name": "b", "units.size": "mm", "repair.count": [0.2, 0.3, 0.5]})
    batch = ji.stack([MODEL, other.replace({"growth.rate.mean": 0.25})])
    assert {leaf.shape for leaf in jax.tree.leaves(batch)} == {(2,)}
    assert batch.growth.rate.mean.tolist() == [0.5, 0.25]
    np.testing.assert_allclose(batch.repair.count, [[0, 0.2], [1, 0.3], [0, 0.5]])


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([MODEL, MODEL.replace({"failure.then": "hidden"})], "item 1 .* in failure.then"),
        ([MODEL, MODEL, toy()], "item 2 .* in growth.law"),
        ([NEVER, NEVER.replace(memory=0)], "in memory"),
        ([NEVER, NEVER.replace(times=[0, 9])], "in times"),
        ([NEVER.replace(wait=TABLE | {"until": end}) for end in (1, 2)], "in wait.until"),
        ([MODEL, NEVER], "a list of models or one of policies"),
        ([], "a list of models or one of policies"),
    ],
)
def test_what_cannot_be_stacked_is_named(items, message):
    with pytest.raises(ji.InputError, match=message):
        ji.stack(items)
