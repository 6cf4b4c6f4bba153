"""The sums that join members, against enumeration."""

import itertools

import jax
import numpy as np
import pytest
from scipy.stats import binom

from jaxinspect.smoothing import Grid
from jaxinspect.systems._coupling import Coupling, Joining, Likeness, Setting
from jaxinspect.systems._groups import Groups
from jaxinspect.systems._members import Structure

NODES = 4


def test_overlapping_groups_against_enumeration(frame):
    groups = Groups.of(frame, {name: row for row, name in enumerate("abcd")})
    chances = 10.0 ** np.random.default_rng(0).uniform(-8, 0, (4, 50))
    exact = np.zeros((2, 50))
    for failed in map(np.array, itertools.product((0, 1), repeat=4)):
        chance = np.where(failed[:, None], chances, 1 - chances).prod(0)
        exact += np.outer([failed[:3].sum() > 1, failed[2:].sum() > 1], chance)
    found = jax.jit(Groups.chance_over)(groups, chances[:, None])
    np.testing.assert_allclose(found, exact, rtol=1e-4)


@pytest.mark.parametrize("count, most", [(2, 2), (5, 2), (100, 6), (2000, 40)])
def test_like_members_fail_binomially_however_rarely(count, most):
    like = Likeness.of(np.array([count]), np.ones(1), 1 + min(count, most + 24), most)
    like, chances = jax.tree.map(lambda leaf: leaf[0], like), np.geomspace(1e-6, 0.9, 40)
    exact = [
        *(binom.pmf(j, count, chances) for j in range(1, most)),
        binom.sf(most - 1, count, chances),
    ]
    np.testing.assert_allclose(like._binomial(chances[None, None])[:, 0], exact, rtol=2e-3)


def test_a_setting_tells_exactly_what_one_kinds_change_does(frame):
    groups = [{"name": "all", "tolerates": 2, "failure": 900}, *frame.groups[1:]]
    alike = {"name": list("abcd"), "growth.rate.log_mean": [-1, -1, -2, -3]}
    structure = Structure.of(frame.replace({"system.members": alike, "system.groups": groups}))
    assert [kind.names for kind in structure.kinds] == [("a", "b"), ("c",), ("d",)]
    grid, shares = Grid(0.0, 1 / NODES, 0.0), np.array([0.7, 0.3])
    coupling = Coupling.of(
        structure, np.array([2.0, 3, 4]), shares, grid, NODES, np.array([0, 0.4, 1])
    )
    old, new = np.random.default_rng(1).uniform(0, 0.3, (2, 3, 2, 3 * (NODES + 3) + 2))
    old[..., 1] = new[..., 1] = 1
    join, slopes = jax.jit(Joining()), jax.jit(Joining(sloped=True))(coupling, old)
    before, _ = jax.device_get(join(coupling, old))
    for row in range(3):
        after, _ = jax.device_get(
            join(coupling, np.where(np.arange(3)[:, None, None] == row, new, old))
        )
        setting = Setting.of(coupling, jax.tree.map(np.asarray, slopes), row)
        first, second = (setting.parts(each[row])[0] for each in (old, new))
        assert second.spent - first.spent == pytest.approx(after.spent - before.spent, abs=2e-3)
        assert second.campaigns - first.campaigns == pytest.approx(
            after.campaigns - before.campaigns, abs=1e-4
        )
        change = (after.risks - before.risks)[np.array([0, row + 1])]
        np.testing.assert_allclose(second.risks - first.risks, change, atol=1e-5)
