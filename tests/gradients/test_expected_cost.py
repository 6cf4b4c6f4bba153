"""`expected_cost` under JAX's transformations, and its slopes against differences."""

import math
import operator

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from toys import NEVER, assert_mean, drawn, failing, quick_jit, repair_above, toy

import jaxinspect as ji

KEY = jax.random.key(0)
PLAIN = ji.Policy([0, 40], stop=[12, 5], repair=[2, 4], escalate=[3, 6])
WAITS = {"ages": [0], "scores": [0], "values": [[4.0]]}
# The cost is the price of a repair times e^(−threshold), for the threshold at time 6.
ONE_LOOK = toy({"defects.size": drawn("exponential", mean=1), "costs.repair": 5})
# The standard errors of its cost and its slope, in that price, at a threshold of 1.
LIVES, COST_ERROR, SLOPE_ERROR = 40_000, 0.0025, 0.015


def one_look(level, price=5.0):
    return ji.expected_cost(
        ONE_LOOK.replace({"costs.repair": price}), repair_above(level), KEY, LIVES
    )


def by_keys(model, policy, keys, lives):
    """A function from a JAX key to the slopes by these keys of the model."""
    values = {key: operator.attrgetter(key)(model) for key in keys}
    slopes = jax.grad(lambda new, key: ji.expected_cost(model.replace(new), policy, key, lives))
    return lambda key: slopes(values, key)


class Variants(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_value_and_a_policy_shaped_gradient(self):
        both = jax.value_and_grad(lambda policy: ji.expected_cost(ONE_LOOK, policy, KEY, LIVES))
        cost, slopes = self.variant(both)(repair_above(1))
        chex.assert_shape(cost, ())
        chex.assert_trees_all_equal_structs(slopes, repair_above(1))
        assert cost / 5 == pytest.approx(math.exp(-1), abs=4 * COST_ERROR)
        assert slopes.repair.sum() / 5 == pytest.approx(-math.exp(-1), abs=4 * SLOPE_ERROR)
        assert slopes.repair[1] / slopes.repair[0] == pytest.approx(6 / 4, rel=1e-4)


def test_transformations_nest_in_any_order():
    models = [ONE_LOOK.replace({"costs.repair": price, "name": f"{price}"}) for price in (5, 10)]
    batch = ji.stack(models), ji.stack([repair_above(1), repair_above(0.5)])

    def cost(model, policy):
        return ji.expected_cost(model, policy, KEY, LIVES)

    values, inner = quick_jit(jax.vmap(jax.value_and_grad(cost, 1)))(*batch)
    outer = quick_jit(jax.grad(lambda *pair: jax.vmap(jax.jit(cost))(*pair).sum(), 1))(*batch)
    exact = np.exp([-1, -0.5])
    np.testing.assert_allclose(values / np.array([5, 10]), exact, atol=4 * COST_ERROR)
    np.testing.assert_allclose(inner.repair.sum(1) / np.array([5, 10]), -exact, rtol=0.17)
    chex.assert_trees_all_close(inner, outer, rtol=1e-5)


def test_new_numbers_are_not_traced_anew(compilations):
    chex.clear_trace_counter()
    cost = quick_jit(chex.assert_max_traces(ji.expected_cost, n=1), static_argnames="lives")
    first = cost(ONE_LOOK, repair_above(1), KEY, lives=LIVES)
    other = ONE_LOOK.replace({"costs.repair": 10}), repair_above(0), jax.random.key(1)
    compilations.clear()
    assert cost(*other, lives=LIVES) == pytest.approx(10) != first
    assert not compilations


@pytest.mark.parametrize("lives", [2, 1027])
def test_each_life_counts_once(lives):
    cost = quick_jit(lambda: ji.expected_cost(ONE_LOOK, repair_above(-1), KEY, lives))()
    assert cost == pytest.approx(5, rel=1e-6)


def test_float64_with_memory_and_waits():
    model = failing({"law": "gamma", "rate": 1, "variance_rate": 1e-3}, 20)
    model = model.replace({"costs.large_inspection": 1, "costs.discount_rate": 0.1})
    with jax.enable_x64(True):
        both = jax.value_and_grad(lambda policy: ji.expected_cost(model, policy, KEY, 2048))
        cost, slopes = quick_jit(both)(repair_above(99, memory=0.5, wait=WAITS))
    assert {leaf.dtype for leaf in jax.tree.leaves((cost, slopes))} == {np.dtype("float64")}
    first, second = math.exp(-0.4), math.exp(-0.8)
    assert float(cost) == pytest.approx(first + second, rel=1e-12)
    assert slopes.wait.values.item() == pytest.approx(-0.1 * first - 0.2 * second, rel=0.04)


def test_every_price_and_the_hazard_against_differences_on_common_lives(weld):
    changes = {"failure": {"critical_size": 6, "then": "hidden"}, "costs.downtime": 3e4}
    model = weld.replace(changes | {"costs.discount_rate": 0.03})
    keys = [f"{name}.{key}" for name in ("costs", "hazard") for key in model.to_dict()[name]]
    assert len(keys) == 10
    with jax.enable_x64(True):
        slopes = quick_jit(by_keys(model, PLAIN, keys, 256))(KEY)
        cost = quick_jit(lambda changed: ji.expected_cost(changed, PLAIN, KEY, 256))
        for key in keys:
            value = operator.attrgetter(key)(model)
            high, low = (float(cost(model.replace({key: value * f}))) for f in (1.001, 0.999))
            assert float(slopes[key]) == pytest.approx((high - low) / (0.002 * value), rel=1e-5)
            assert high != low, key


def test_the_shock_rate_against_differences_on_common_lives(weld):
    slope = jax.jit(by_keys(weld, PLAIN, ["shocks.rate"], 16_384))
    samples = [slope(key)["shocks.rate"] for key in jax.random.split(KEY, 12)]
    high, low = (
        np.array([ji.evaluate(model, PLAIN, lives=20_000, seed=s).mean.cost for s in range(12)])
        for model in (weld.replace({"shocks.rate": rate}) for rate in (0.55, 0.45))
    )
    differences = (high - low) / 0.1
    assert_mean(samples, differences.mean(), stats.sem(differences))
    assert math.hypot(stats.sem(samples), stats.sem(differences)) < 0.03 * np.mean(samples)


def test_the_shock_rate_where_shocks_are_rare_or_absent():
    # The first shock ends the life, so the cost is 1 − e^(−10·rate).
    model = toy(
        shocks={"rate": 0, "mean_growth": 1e3}, failure={"critical_size": 1.1, "then": "end"}
    )
    slope = jax.grad(lambda r, key: ji.expected_cost(model.replace({"shocks.rate": r}), NEVER, key))
    slopes = quick_jit(jax.vmap(slope, (None, 0)))
    for rate in (0.0, 1e-6, 0.02, 0.2):
        assert_mean(np.array(slopes(rate, jax.random.split(KEY, 24))), 10 * math.exp(-10 * rate))


def test_a_policy_of_ones_own_gets_its_gradient():
    def cost(weights):
        curve = ji.Policy.from_function(
            ONE_LOOK, lambda t: {"repair": jnp.exp(weights @ jnp.array([1, t]))}
        )
        return ji.expected_cost(ONE_LOOK, curve, KEY, LIVES)

    level, trend = quick_jit(jax.grad(cost))(jnp.array([-0.6, 0.1]))
    assert level / 5 == pytest.approx(-math.exp(-1), abs=4 * SLOPE_ERROR)
    assert trend / level == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize(
    "key", ["horizon", "shocks.mean_growth", "inspection.large.noise", "schedule.interval"]
)
def test_inputs_that_change_decisions_are_refused_by_name(weld, key):
    with pytest.raises(ji.InputError, match=f"no gradient by {key}: it changes decisions"):
        by_keys(weld, PLAIN, [key, "costs.repair"], 8)(KEY)


def test_the_hazard_of_growing_defects_is_refused():
    model = failing({"law": "linear", "rate": 1}, 9, changes={"hazard.base": 0.1})
    with pytest.raises(ji.InputError, match=r"no gradient by hazard\.per_size"):
        by_keys(model, NEVER, ["hazard.per_size"], 8)(KEY)


@pytest.mark.parametrize(
    ("changes", "policy", "message"),
    [
        ({"inspection.large": {"false_calls": 0}}, repair_above(0.5), "repair: inspection.large"),
        ({"schedule.step": 1}, NEVER.replace(wait=WAITS), "wait.values: schedule.step"),
    ],
)
def test_a_cost_that_moves_in_steps_gives_no_quiet_zero(changes, policy, message):
    with pytest.raises(ji.InputError, match=f"no gradient by {message}"):
        jax.grad(ji.expected_cost, 1)(toy(changes), policy, KEY)
    with pytest.raises(UserWarning, match=f"{message.split(': ')[1]} .* moves in steps"):
        ji.gradient(toy(changes), policy)


def test_second_derivatives_are_refused():
    with pytest.raises(ji.InputError, match="no second derivative"):
        jax.make_jaxpr(jax.grad(jax.grad(one_look)))(1.0)


def test_traced_inputs_that_would_be_refused_give_no_plausible_number():
    both = quick_jit(jax.value_and_grad(lambda *pair: ji.expected_cost(*pair, KEY, 8), 1))
    broken = jax.tree.map(lambda row: row * np.nan, repair_above(1))
    assert np.isfinite(both(ONE_LOOK, repair_above(1))[0])
    for cost, slopes in both(ONE_LOOK.replace(horizon=12), repair_above(1)), both(ONE_LOOK, broken):
        assert np.isnan([cost, *slopes.repair]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ji.expected_cost(ji.stack([ONE_LOOK] * 2), NEVER, KEY), "model must be a single"),
        (lambda: jax.jit(ji.expected_cost)(ONE_LOOK, ji.stack([repair_above(1)] * 2), KEY), "vmap"),
        (lambda: jax.jit(ji.expected_cost)(ONE_LOOK, NEVER, KEY, 64), "static argument"),
        (lambda: ji.expected_cost(ONE_LOOK, NEVER, 0), "key must be one JAX random key"),
        (lambda: ji.expected_cost(toy({"defects.size": 1e-39}), NEVER, KEY), "defects.size is"),
        (lambda: ji.Policy.from_function(ONE_LOOK, lambda t: t), "must return a dictionary"),
        (lambda: ji.Policy.from_function(ONE_LOOK, lambda t: {"repairs": t}), "Did you mean"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ji.InputError, match=message):
        call()
