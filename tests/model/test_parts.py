"""One contract for each family of parts: for ours, and for a user's as the manual writes them."""

import dataclasses
import math
import pickle
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from toys import NEVER, assert_mean, failing, lives, repair_above, toy

import jaxinspect as ji
from jaxinspect.execution._kernels import _is_shipped
from jaxinspect.model import (
    NOTHING,
    UNSIZED,
    is_shipped,
    median,
    scaled_device,
    scaled_law,
    scaled_quantity,
    size_found,
)
from jaxinspect.report._assumptions import assumptions

MANUAL = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
exec(re.search(r"```python\n([^`]*class Oxidation[^`]*)```", MANUAL)[1], globals())
Oxidation, Gumbel = globals()["Oxidation"], globals()["Gumbel"]


class Ramp(ji.DetectionCurve):
    sure: float

    def chance(self, size):
        return jnp.minimum(size / self.sure, 1)


class Biased(ji.Device):
    """A gauge that reads too high."""

    output = "size"
    bias: float = 0.0

    def look(self, size, noise):
        return size + self.bias + self.sizing_error * noise.normal("error")

    def log_likelihood(self, finding, size, resolution):
        reading = stats.norm(size + self.bias, self.sizing_error)
        special = {NOTHING: reading.logcdf(0), UNSIZED: reading.logsf(0)}
        return special[finding] if finding in special else reading.logpdf(finding)


class AreaWear(ji.GammaLaw):
    """The square of the size is a gamma process."""

    def position(self, size):
        return size**2

    def size(self, position):
        return jnp.sqrt(position)


class Slowed(ji.GrowthLaw):
    """A high draw does no harm here, but a low one does."""

    resistance: ji.Distribution

    def pace(self):
        return 1 / self.resistance


DISTRIBUTIONS = [
    (ji.Normal(3, 0.5), stats.norm(3, 0.5)),
    (ji.LogNormal(3, 4), stats.lognorm(math.log(25 / 9) ** 0.5, scale=1.8)),
    (ji.Exponential(3), stats.expon(scale=3)),
    (ji.Weibull(2.5, 3), stats.weibull_min(2.5, scale=3)),
    (ji.Uniform(2, 5), stats.uniform(2, 3)),
    (Gumbel(3, 0.5), stats.gumbel_r(3, 0.5)),
]
# Each with dC/dt, from size 1.
LAWS = [
    (ji.LinearLaw(0.6), lambda c: 0.6),
    (ji.PowerLaw(0.2, 1.5), lambda c: 0.2 * c**1.5),
    (ji.ParisLaw(1e-9, 3, 20, 1.1, 3e3), lambda c: 3e-6 * (22 * (math.pi * c) ** 0.5) ** 3),
    (ji.CurveLaw([1, 2, 32], [0, 4, 12]), lambda c: c * math.log(2) / (4 if c < 2 else 2)),
    (ji.GammaLaw(0.6, 1e-10), lambda c: 0.6),
    (Oxidation(4, 2), lambda c: 4 / (2 * c + 2)),
    (AreaWear(3, 1e-9), lambda c: 3 / (2 * c)),
]
CURVES = [ji.ExponentialCurve(2), ji.LogisticCurve(2, 3), ji.LogNormalCurve(2, 5), Ramp(5)]
DEVICES = [
    ji.SignalDevice(1, 1.5, 0.6, 9),
    ji.SizingDevice(detection=CURVES[1], sizing_scatter=0.2, sizing_error=0.4),
    *(ji.HitMissDevice(detection=curve) for curve in CURVES),
    Biased(sizing_error=2, bias=0.5),
]
KEYED = [
    *(("defects.size", each) for each, _ in DISTRIBUTIONS),
    *(("growth", each) for each, _ in LAWS),
    *(("inspection.large", each) for each in DEVICES),
]


def named(value):
    return type(value).__name__


def test_every_built_in_part_is_under_contract():
    tried = {type(part) for part in [*CURVES, *(part for _, part in KEYED)] if is_shipped(part)}
    families = ji.Distribution, ji.GrowthLaw, ji.DetectionCurve, ji.Device
    assert tried == {
        each for kind in families for each in kind._MEMBERS.values() if is_shipped(each)
    }
    assert all(getattr(ji, kind.__name__) is kind for kind in tried)


@pytest.mark.parametrize(("key", "part"), KEYED, ids=named)
def test_a_part_is_data_in_a_model_and_has_words(key, part):
    model = toy({key: part})
    assert ji.Model.from_dict(model.to_dict()) == model == jax.tree.map(lambda x: x, model)
    assert ji.Model.from_dict(dataclasses.asdict(model)) == model
    assert dataclasses.replace(part) == part != toy().inspection.large
    assert not is_shipped(part) or pickle.loads(pickle.dumps(model)) == model
    assert {leaf.shape for leaf in jax.tree.leaves(ji.stack([model, model]))} == {(2,)}
    assert assumptions(model) != assumptions(toy())
    with pytest.raises(ji.InputError, match=r"oops is not a known key"):
        model.replace({key: vars(part) | {"oops": 1}})


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("ours", "law"), DISTRIBUTIONS, ids=named)
def test_a_distribution_gives_its_quantiles_in_any_unit(ours, law, xp):
    scores = np.linspace(-5, 5, 21)
    expected = np.where(scores < 0, law.ppf(stats.norm.cdf(scores)), law.isf(stats.norm.sf(scores)))
    found = scaled_quantity(ours, math.log(1e6)).at(xp.asarray(scores))
    np.testing.assert_allclose(found, 1e6 * expected, rtol=2e-4)
    assert median(ours) == pytest.approx(law.median())


@pytest.mark.parametrize(("law", "slope"), LAWS, ids=named)
def test_a_law_solves_its_equation_in_any_units_and_in_the_simulator(law, slope):
    taken = integrate.quad(lambda size: 1 / slope(size), 1, 4, points=[2])[0]
    assert (law.position(4.0) - law.position(1.0)) / law.pace() == pytest.approx(taken, rel=1e-6)
    scaled, sizes = scaled_law(law, 7.0, 0.01, 4.0), np.array([100.0, 250, 400])
    np.testing.assert_allclose(scaled.size(scaled.position(sizes)), sizes, rtol=1e-6)
    life = lives(failing(dataclasses.replace(law, delay=1), 4)).life
    assert life.mean() == pytest.approx(1 + taken, rel=1e-4)


@pytest.mark.parametrize("curve", CURVES, ids=named)
def test_a_curve_agrees_with_its_complement_and_its_inverse(curve):
    scores = np.linspace(-2, 2, 9)
    sizes = size_found(ji.Device(detection=curve), scores)
    np.testing.assert_allclose(curve.chance(sizes), stats.norm.cdf(scores), rtol=1e-5)
    np.testing.assert_allclose(curve.miss(sizes), stats.norm.sf(scores), rtol=1e-4)


@pytest.mark.parametrize("device", DEVICES, ids=named)
def test_a_device_reads_as_its_likelihood_says(device):
    scaled = scaled_device(device, 0.1)

    def chance(finding):
        return float(np.exp(scaled.log_likelihood(finding, np.array([30.0]), 1e-3))[0])

    model = toy({"inspection.large": device, "defects.size": 3})
    assert chance(NOTHING) + chance(UNSIZED) == pytest.approx(1)
    assert_mean(lives(model, repair_above(0)).repairs, chance(UNSIZED))
    if not isinstance(device, Biased):
        above = 0 if device.output == "found" else integrate.quad(chance, 40, 400)[0]
        below = scaled.below(np.array([0.0, 40]), np.array(30.0), 1e-3)
        np.testing.assert_allclose(below, [chance(NOTHING), 1 - above], rtol=1e-3)
    if device.output != "found":
        assert_mean(lives(model, repair_above(4)).repairs, integrate.quad(chance, 40, 400)[0])


@pytest.fixture(scope="module")
def oxide():
    """It fails by time t if its rate is above 80/t."""
    changes = {"defects.size": 0, "inspection.large.sizing_error": 1e-3, "costs.repair": 0.01}
    return failing(Oxidation(Gumbel(6, 1.5), 2), 8, changes=changes)


def test_a_users_parts_are_evaluated(oxide):
    found = ji.evaluate(oxide, NEVER, lives=20_000)
    error = 4 * found.stderr.failure_probability
    assert found.mean.failure_probability == pytest.approx(stats.gumbel_r.sf(8, 6, 1.5), abs=error)


@pytest.mark.slow
def test_a_users_parts_are_optimised(oxide):
    """A repair at 6 saves those that would fail by 10: those with C² + 2C above 48."""
    plan = ji.optimize(oxide, knots=1, lives=20_000)
    early, late = stats.gumbel_r.sf([80 / 6, 8], 6, 1.5)
    best = early + 0.01 * (late - early)
    assert plan.evaluation.mean.cost == pytest.approx(
        best, abs=4 * plan.evaluation.stderr.cost + 2e-4
    )


def test_a_users_parts_are_forecast_if_a_device_gives_its_chances(oxide):
    found = ji.forecast(oxide, NEVER, jax.random.key(0))
    assert float(found.cost) == pytest.approx(stats.gumbel_r.sf(8, 6, 1.5), rel=0.01)
    with pytest.raises(ji.InputError, match="without its own method `below`"):
        ji.forecast(oxide.replace({"inspection.large": DEVICES[-1]}), NEVER, jax.random.key(0))


def test_a_users_parts_are_assessed(oxide):
    model = oxide.replace({"inspection.large.sizing_error": 0.5})
    found, rates = ji.assess(model, {"time": [4], "size": [5]}), np.linspace(0, 20, 20_001)
    weights = stats.gumbel_r.pdf(rates, 6, 1.5) * stats.norm.pdf(5, (1 + 4 * rates) ** 0.5 - 1, 0.5)
    error = 4 * found.stderr["failure_probability"]
    assert found.failure_probability == pytest.approx(
        np.average(rates > 8, weights=weights), abs=error
    )


def test_a_users_random_law_is_assessed():
    model = failing(AreaWear(3, 2), 6, changes={"inspection.large.sizing_error": 0.01})
    found = ji.assess(model, {"time": [4], "size": [4]})
    assert found.failure_probability == pytest.approx(stats.gamma.sf(20, 27, scale=2 / 3), rel=0.01)


@pytest.mark.slow
def test_a_rare_failure_is_found_whichever_way_a_users_key_does_harm():
    model = failing(Slowed(ji.LogNormal(log_mean=3, log_sd=0.5)), 11)
    found = ji.evaluate(model, NEVER, lives=20_000)
    assert found.stderr.failure_probability < 0.05 * stats.norm.cdf(-6)
    error = 4 * found.stderr.failure_probability
    assert found.mean.failure_probability == pytest.approx(stats.norm.cdf(-6), abs=error)


def test_slips_in_a_users_class_are_refused():
    class Crooked(Oxidation):
        def size(self, position):
            return jnp.sqrt(position)

    with pytest.raises(ji.InputError, match=r"Crooked\.size must undo it"):
        failing(Crooked(1, 2), 8)
    with pytest.raises(ji.InputError, match=r"Gumbel\.at must rise"):
        Gumbel(3, -1)
    with pytest.raises(ji.InputError, match=r"growth\.knee must be positive"):
        toy(growth={"law": "oxidation", "rate": 1, "knee": 0})
    with pytest.raises(ji.InputError, match="name of a built-in law"):
        type("Paris", (ji.GrowthLaw,), {"__module__": __name__})
    assert type(toy(growth={"law": "linear", "rate": 1}).growth) is ji.LinearLaw


def test_a_variant_of_one_of_ours_is_not_described_as_ours():
    class Shifted(ji.LogNormal):
        def at(self, score):
            return 1 + jnp.exp(self.log_mean + self.log_sd * score)

    assert median(Shifted(log_mean=0, log_sd=1)) == pytest.approx(2)
    assert "by the areawear law" in assumptions(toy(growth=AreaWear(3, 2)))["Growth"]


def test_no_kernel_is_stored_that_holds_a_users_formula():
    assert _is_shipped(jax.tree.structure(scaled_law(LAWS[2][0], 1.0, 1.0, 1.0)))
    assert not _is_shipped(jax.tree.structure(scaled_law(Oxidation(4, 2), 1.0, 1.0, 1.0)))


def test_sections_behave_as_when_each_was_one_record():
    growth, device = ji.example("fatigue").growth, ji.example("fatigue").inspection.large
    assert (growth.rate, growth.c.low, device.detection.a50, device.intercept) == (None,) * 4
    gauge = dataclasses.replace(device, sizing_error=0.1)
    assert gauge == ji.Device(None, None, None, None, device.detection, None, 0.1)
    assert isinstance(gauge, ji.SizingDevice)
    assert ji.Device(kind="biased", sizing_error=1) == Biased(sizing_error=1)
    assert dataclasses.replace(ji.LinearLaw(2), law="power", exponent=3) == ji.PowerLaw(2, 3)
