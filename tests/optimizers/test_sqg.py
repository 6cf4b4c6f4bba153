import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxinspect as ji

CONTRACT = {
    "sqg": lambda **box: ji.sqg(0.1, **box),
    "scheduled": lambda **box: ji.sqg(optax.linear_schedule(0.2, 0.05, 100), **box),
    "adaptive": lambda **box: ji.adaptive_sqg(0.1, **box),
    "chained": lambda **box: optax.chain(
        optax.clip_by_global_norm(5.0),
        ji.adaptive_sqg(0.1),
        ji.project_box(**box),
        ji.average_iterates(50),
    ),
}
TARGET = {"a": jnp.array([2.0, -0.5]), "b": (jnp.array(0.25),)}


def descend(optimizer, start, steps=150):
    def step(carry, _):
        point, state = carry
        updates, state = optimizer.update(optax.tree.sub(point, TARGET), state, point)
        return (optax.apply_updates(point, updates), state), None

    return jax.lax.scan(step, (start, optimizer.init(start)), length=steps)[0][0]


def flat(tree):
    return np.hstack(jax.tree.leaves(tree))


@pytest.mark.parametrize("make", CONTRACT.values(), ids=CONTRACT)
class TestContract:
    def test_finds_the_minimum_of_a_pytree(self, make):
        end = jax.jit(lambda start: descend(make(), start))(optax.tree.zeros_like(TARGET))
        assert flat(end) == pytest.approx([2, -0.5, 0.25], abs=2e-3)

    def test_stays_in_a_box_under_vmap(self, make):
        optimizer = make(lower=0.0, upper={"a": jnp.ones(2), "b": (1.0,)})
        ends = jax.vmap(lambda x: descend(optimizer, optax.tree.full_like(TARGET, x)))(
            jnp.array([0.1, 0.9])
        )
        assert np.asarray(ends["a"]).tolist() == [[1, 0], [1, 0]]
        assert np.asarray(ends["b"][0]) == pytest.approx(0.25, abs=2e-3)

    def test_rests_at_a_zero_gradient(self, make):
        assert flat(descend(make(), TARGET, 5)).tolist() == [2, -0.5, 0.25]


def test_the_adaptive_step_follows_the_equations():
    random = np.random.default_rng(0)
    x, rho, scaling, z, q, moved = np.array([3.0, -2, 1]), 0.3, np.full(3, 1 / 3), 0, 0, None
    optimizer = ji.adaptive_sqg(rho)
    with jax.enable_x64(True):
        point = jnp.array(x)
        state = optimizer.init(point)
        for _ in range(30):
            slope = x * [1, 4, 9] + random.normal(size=3)
            if moved is not None:
                progress, gaining = -slope @ moved, -slope * moved > 0
                z += (abs(progress) - z) * 0.2
                rho *= np.clip(2 ** (progress / z) * (1 if progress > 0 else 0.8), 1 / 4, 3)
                scaling = scaling / 2 + (gaining / gaining.sum() if gaining.any() else 1 / 3) / 2
                q += (np.linalg.norm(moved) - q) * 0.2
            moved = -rho * scaling * slope
            x = x + moved
            updates, state = optimizer.update(jnp.array(slope), state, point)
            point = optax.apply_updates(point, updates)
            assert np.asarray(point) == pytest.approx(x)
        assert (float(state.step_size), float(state.movement)) == pytest.approx((rho, q))


def test_rounding_never_leaves_the_box():
    random = np.random.default_rng(1)
    low = jnp.float32(random.normal(size=20_000) * 1e-3)
    high, point = low + 50, low + jnp.float32(random.uniform(0, 50, 20_000))
    assert (point + (low - point) < low).any()
    box = ji.project_box(low, high)
    for step in (-100.0, 100.0):
        end = point + jax.jit(box.update)(jnp.full_like(point, step), box.init(point), point)[0]
        assert ((low <= end) & (end <= high)).all()
        assert np.asarray(end) == pytest.approx(np.asarray(low if step < 0 else high), abs=1e-4)


def test_averaging_skips_the_first_steps():
    averaging, point = ji.average_iterates(2), jnp.array(0.0)
    state = averaging.init(point)
    for _ in range(5):
        updates, state = averaging.update(jnp.array(1.0), state, point)
        point += updates
    assert state.average == 4


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: ji.sqg(-1),
        lambda: ji.adaptive_sqg(shrink=2),
        lambda: ji.project_box(1, 0).init(jnp.zeros(2)),
        lambda: ji.project_box(0, 1).update(jnp.zeros(2), ()),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(ji.InputError):
        misuse()
