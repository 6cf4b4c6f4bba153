"""The ordering of a step's bands, against brute force."""

import itertools

import numpy as np
import pytest

from jaxinspect.search._bands import CLOSED, ordered

STEPS, CLASSES, CHOICES = 200, 4, 5


@pytest.mark.parametrize("price", [0, 0.3])
def test_it_finds_the_cheapest_choices_whose_rank_never_falls(price):
    random = np.random.default_rng(0)
    regrets = random.random((STEPS, CLASSES, CHOICES))
    regrets[..., :-1][random.random((STEPS, CLASSES, CHOICES - 1)) < 0.2] = CLOSED
    ranks = np.sort(random.integers(0, 4, (STEPS, CHOICES)))
    prices = price * random.random((STEPS, 1))

    def total(step, picks):
        own = regrets[step, np.arange(CLASSES), picks].sum(-1)
        own += prices[step, 0] * (np.diff(picks) != 0).sum(-1)
        return np.where((np.diff(ranks[step, picks]) >= 0).all(-1), own, np.inf)

    every = np.array(list(itertools.product(range(CHOICES), repeat=CLASSES)))
    for step, picks in enumerate(ordered(regrets, ranks, prices)):
        assert total(step, picks) == pytest.approx(total(step, every).min())
