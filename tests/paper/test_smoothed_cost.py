import jax
import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji
from jaxinspect import paper
from jaxinspect.paper._scenario import OVERFLOW_CHANCE, shock_padding

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)


def pick(scenarios, index):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], scenarios)


def smoothed_costs(model, policy, scenarios):
    """Eight at a time, so that the tests share one compilation."""
    each = jax.vmap(ji.smoothed_cost, in_axes=(None, None, 0))
    starts = range(0, len(scenarios.initial), 8)
    return np.hstack([each(model, policy, pick(scenarios, slice(i, i + 8))) for i in starts])


def simulated_costs(model, policy, scenarios, lives=4096):
    keys = jax.random.split(jax.random.key(1), len(scenarios.initial))
    return np.array(
        [
            paper.simulated_costs(model, policy, pick(scenarios, index), key, lives)
            for index, key in enumerate(keys)
        ],
        float,
    )


def standard_error(samples):
    return samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])


@pytest.fixture(scope="module")
def scenarios(short):
    return ji.sample_scenarios(short, KEY, 8)


def test_it_is_the_mean_of_the_lives_that_share_its_scenario(short, policy, schedule, scenarios):
    model = short.replace({**schedule, "costs.discount_rate": 0.05})
    lives = np.array(
        [paper.simulated_costs(model, policy, pick(scenarios, i), KEY, 4096) for i in range(8)]
    )
    difference = smoothed_costs(model, policy, scenarios) - lives.mean(axis=1, dtype=float)
    # A decision too rare for any of the lives to take can still move the mean by about 1.
    assert (abs(difference) < 4 * standard_error(lives) + 1).all()
    assert standard_error(lives).max() > 1


@pytest.mark.parametrize(("name", "count"), [("short", 128), ("weld", 32)])
def test_its_mean_is_the_reference_cost(case, name, count):
    model, policy, entry = case(name)
    many = ji.sample_scenarios(model, KEY, 32_768)
    few = pick(many, slice(count))
    smoothed = smoothed_costs(model, policy, few)
    assert abs(smoothed.mean() - entry["mean"]["cost"]) < 4 * standard_error(smoothed)

    # Lives on the same scenarios are a control variate, whose own mean is cheap to find.
    excess = smoothed - simulated_costs(model, policy, few).mean(axis=1)
    one_life = jax.vmap(
        lambda scenario, key: paper.simulated_costs(model, policy, scenario, key, 1)
    )
    control = np.array(one_life(many, jax.random.split(KEY, 32_768)), float).ravel()
    error = np.hypot(standard_error(excess), standard_error(control))
    assert abs(excess.mean() + control.mean() - entry["mean"]["cost"]) < 4 * error
    assert error < 0.003 * entry["avoidable_cost"]


@pytest.mark.parametrize("rate", [1e-3, 0.3])
def test_never_acting_has_a_closed_form(short, scenarios, rate):
    model = short.replace({"costs.discount_rate": rate})
    costs, hazard = model.costs, model.hazard
    expected = []
    for scenario in (pick(scenarios, index) for index in range(8)):
        shocks = scenario.shock_times[scenario.shock_times < 10].astype(float)
        worth = np.exp(-rate * np.r_[0, shocks, 10])
        spans = -np.diff(worth) / rate
        sizes = np.cumprod([scenario.initial, *(1 + scenario.growth[: len(shocks)])], axis=0)
        exposure = hazard.base * spans.sum() + hazard.per_size * sizes.sum(axis=1) @ spans
        exposure += hazard.ageing * (spans.sum() - 10 * worth[-1]) / rate
        visits = costs.large_inspection * np.exp(-rate * np.array([3, 6, 9])).sum()
        visits += costs.small_inspection * worth[1:-1].sum()
        expected.append(costs.failure * exposure - costs.profit * spans.sum() + visits)
    found = smoothed_costs(model, ji.Policy([0, 10]), scenarios)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=0.1)


def test_units_do_not_matter(short, policy, scenarios):
    time, size, money = 3e7, 1e-6, 1e9
    values = short.to_dict()
    factors = {"horizon": time, "schedule.interval": time, "shocks.rate": 1 / time}
    factors |= {"defects.mean_size": size, "repair.mean_size": size, "hazard.base": 1 / time}
    factors |= {"hazard.ageing": time**-2, "hazard.per_size": 1 / (time * size)}
    factors |= {f"costs.{key}": money for key in values["costs"]} | {"costs.profit": money / time}
    changes = {}
    for key, factor in factors.items():
        section, _, name = key.partition(".")
        changes[key] = factor * (values[section][name] if name else values[section])
    for name, device in values["inspection"].items():
        shift = device["slope"] * np.log(size)
        changes[f"inspection.{name}.intercept"] = device["intercept"] - shift
    model = short.replace(changes)
    rescaled = ji.Policy([0, model.horizon], *(size * row for row in jax.tree.leaves(policy)))
    found = smoothed_costs(model, rescaled, ji.sample_scenarios(model, KEY, 8)) / money
    np.testing.assert_allclose(found, smoothed_costs(short, policy, scenarios), atol=0.1)


@pytest.mark.usefixtures("quick_compilation")
class TestGradientsByTheModelToo:
    slopes = staticmethod(jax.jit(jax.value_and_grad(ji.smoothed_cost, (0, 1))))

    @pytest.mark.parametrize(
        "key",
        [
            "costs.discount_rate",
            "hazard.per_size",
            "inspection.small.noise",
            "inspection.large.threshold",
        ],
    )
    def test_they_match_finite_differences(self, short, policy, scenarios, key):
        model, scenario = short.replace({"costs.discount_rate": 0.05}), pick(scenarios, 0)
        value, slope = model, self.slopes(model, policy, scenario)[1][0]
        for name in key.split("."):
            value, slope = getattr(value, name), getattr(slope, name)
        high, low = (
            self.slopes(model.replace({key: value * factor}), policy, scenario)[0]
            for factor in (1.005, 0.995)
        )
        assert abs(slope * value) > 5
        assert float(slope * value) == pytest.approx(float(high - low) / 0.01, rel=0.01, abs=0.3)

    @pytest.mark.parametrize(
        "changes",
        [
            {},
            {"shocks.rate": 0},
            {"shocks.mean_growth": 0, "defects.count": [1, 0, 0]},
            {"shocks.mean_growth": 200},
            {"inspection.small.threshold": 0, "inspection.large.threshold": 1e9},
            {"inspection.small.noise": 1e-9, "inspection.large.noise": 20},
            {"schedule.interval": 50},
        ],
        ids=str,
    )
    def test_they_are_finite_but_for_the_dates(self, short, changes):
        model = short.replace(changes)
        drawn = ji.sample_scenarios(model, KEY, 8, max_shocks=24)
        rows = [[0, 0], [-1, 1], [1e-30, 1e-12], [2, 3], [1e12, 1e30]]
        for index, row in enumerate(rows):
            for policy in (ji.Policy([0, 10], row, row, row), ji.Policy([0, 10], [9, 9], row, row)):
                results = self.slopes(model, policy, pick(drawn, index))
                leaves = jax.tree.leaves_with_path(results)
                lacking = [path[-1].name for path, leaf in leaves if not np.isfinite(leaf).all()]
                assert lacking == ["horizon", "interval"]

    def test_an_overflow_spoils_the_value_and_the_gradient(self, short, policy, scenarios):
        scenario = pick(scenarios, 0)
        for model, overflowed in ((short, True), (short.replace({"schedule.interval": 1}), False)):
            marked = scenario._replace(overflowed=np.bool_(overflowed))
            value, (_, slope) = self.slopes(model, policy, marked)
            assert np.isnan(value) and np.isnan(slope.repair).all()


def test_scenarios_that_overflow_are_kept_and_marked(short):
    scenarios = ji.sample_scenarios(short, KEY, 10_000, max_shocks=5)
    share = stats.poisson.sf(5, 4)
    assert abs(scenarios.overflowed.mean() - share) < 4 * np.sqrt(share * (1 - share) / 10_000)


@pytest.mark.parametrize("mean", [0, 0.01, 4, 20, 900])
def test_the_default_padding_is_ample_but_not_wasteful(short, mean):
    shocks = shock_padding(short.replace({"shocks.rate": mean / 10}))
    assert stats.poisson.sf(shocks, mean) < OVERFLOW_CHANCE
    assert shocks == 4 or stats.poisson.sf(shocks / 1.6, mean) > OVERFLOW_CHANCE


def test_a_model_too_large_for_the_sum_is_refused(short, policy):
    model = short.replace({"shocks.rate": 100})
    scenario = pick(ji.sample_scenarios(model, KEY, 1), 0)
    with pytest.raises(ji.InputError, match=r"too large for the exact sum.*method='branch'"):
        ji.smoothed_cost(model, policy, scenario)
    with pytest.raises(ji.InputError, match="too large for the exact sum"):
        ji.gradient(model, policy, method="smoothed")


def test_bad_input(short, policy, scenarios):
    one = pick(scenarios, 0)
    for scenario, message in [
        (scenarios, "batch of 8"),
        (KEY, "sample_scenarios"),
        (one._replace(growth=one.growth[1:]), "shapes"),
        (one._replace(shock_times=one.shock_times[::-1]), "must rise"),
    ]:
        with pytest.raises(ji.InputError, match=message):
            ji.smoothed_cost(short, policy, scenario)
    with pytest.raises(ji.InputError, match="room for 4 regular inspections"):
        ji.smoothed_cost(short.replace({"schedule.interval": 1}), policy, one)
    with pytest.raises(ji.InputError, match=r"jax\.random\.key"):
        ji.sample_scenarios(short, 0, 8)
    with pytest.raises(ji.InputError, match="count must be"):
        ji.sample_scenarios(short, KEY, 0)
    with pytest.raises(ji.InputError, match="must not be traced"):
        jax.jit(lambda model: ji.sample_scenarios(model, KEY, 8))(short)
