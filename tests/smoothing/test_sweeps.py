"""The two sweeps against each other, and the steps that each date can lead to."""

import jax
import numpy as np
import pytest
from toy_tables import PIPE

from jaxinspect.execution import complete
from jaxinspect.search import Request
from jaxinspect.smoothing import Ahead, Choices


def random_dates(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 40)
    times = np.r_[0, np.sort(random.random(count - 1)), 1]
    return times, random.random(count) < 0.7, random.integers(2, 7), random.integers(1, 4)


def test_a_date_leads_to_itself_and_the_next_visit_and_each_step_keeps_its_row():
    for seed in range(60):
        times, visit, slots, each = random_dates(seed)
        ahead = Ahead.of(times, visit, slots, each, reach=[0.2, np.inf][seed % 2])
        for date, (rows, steps) in enumerate(zip(ahead.rows, ahead.steps, strict=True)):
            assert sorted(rows) == list(range(slots * each + 1))
            assert (steps[0], rows[0]) == (Ahead.NEVER, slots * each)
            real, later = steps >= 0, date + np.flatnonzero(visit[date:])
            dates = steps[real] // each
            assert (np.diff(dates) <= 0).all()
            assert len(set(steps[real])) == each * min(slots, len(later))
            assert set(later[: 1 + visit[date]]) <= set(dates) <= set(later)
            np.testing.assert_array_equal(rows[real], ahead.slot[dates] * each + steps[real] % each)
            # A step that is due must not lose its row on the way to its date.
            if date + 1 < len(visit):
                assert set(steps[real][dates > date]) <= set(ahead.steps[date + 1])


def test_long_waits_are_thinned_and_a_kept_date_stays():
    times, visit = np.linspace(0, 1, 101), np.ones(100, bool)

    def dates(**options):
        return np.sort(Ahead.of(times, visit, 12, 1, **options).steps[0, 1:])

    spread = dates()
    assert spread[-1] > 50 and (spread[2:] <= 3 * spread[1:-1]).all()
    assert dates(reach=0.3)[-1] <= 30
    dropped = sorted(set(range(40, 60)) - set(spread))[0]
    assert dropped in dates(kept=np.arange(100) == dropped)


BUSY = {
    "hazard": {"base": 0.002, "ageing": 0.0002},
    "minor_repairs": [{"name": "grind", "up_to": 3.2, "cost": 15, "size": 1.0}],
    "inspection.small": {"sizing_error": 1.0},
    "schedule.regular": "small",
    "costs.small_inspection": 2,
    "costs.profit": 12,
    "costs.discount_rate": 0.04,
}


@pytest.mark.slow
def test_the_value_of_a_followed_plan_is_its_forward_cost_and_the_best_choices_cost_less():
    """The backward sweep is the forward one's transpose, so they agree on any plan, to rounding."""
    setting = Request(PIPE.replace(BUSY), adaptive=True).setting
    line, grades, random = setting.timeline, 2, np.random.default_rng(0)
    ahead = Ahead.within(line, 4, 2 * grades, 1.0)
    dates, targets = line.dates(setting.dynamics, ahead), ahead.steps.shape[1]
    later = (ahead.steps == Ahead.NEVER) | (
        ahead.steps // ahead.each > np.arange(line.count)[:, None]
    )
    choices = np.hstack([later, 0.3 * later, np.full((line.count, 1), 0.1)])
    shape = line.count, 2, grades, setting.limits.shape[1] + 1, 2 * targets + 1
    bands = np.broadcast_to(choices[:, None, None, None], shape).copy()
    # The small device may call for the large one at once.
    calls = (ahead.steps // ahead.each == np.arange(line.count)[:, None]) & (
        ahead.steps % ahead.each >= grades
    )
    bands[:, 0, ..., :targets] += calls[:, None, None]
    odds = Choices(choices[0], bands, later)

    def normed(own):
        drawn = own * random.random(own.shape)
        return (drawn / drawn.sum(-1, keepdims=True)).astype(np.float32)

    chances = jax.tree.map(normed, odds)
    bias = jax.tree.map(lambda own: np.float32(1e20) * (own == 0), odds)

    def swept(plan, follows):
        flows, _, costs, _ = complete(
            setting.swept([0], dates, plan, setting.prices, bias, follows)
        )
        return setting.cost(flows), costs

    cost, values = swept(chances, True)
    assert cost > 0 and values.start @ chances.start == pytest.approx(cost, rel=1e-4)
    greedy = jax.tree.map(
        lambda own, barred: np.eye(own.shape[-1], dtype=np.float32)[(own + barred).argmin(-1)],
        promised := swept(chances, False)[1],
        bias,
    )
    improved, _ = swept(greedy, True)
    assert promised.start @ greedy.start == pytest.approx(improved, rel=1e-4)
    assert improved < 0.9 * cost
    # Looking up each band's one row gives what the product with its chances does.
    assert swept(chances, None)[1].start == pytest.approx(promised.start, rel=1e-4)
