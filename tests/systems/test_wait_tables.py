import numpy as np

import jaxinspect as ji
from jaxinspect.search import Candidate
from jaxinspect.simulation import Waits, padded, thresholds_of
from jaxinspect.systems._adaptive import trimmed


def test_trimming_and_padding_change_no_wait():
    random = np.random.default_rng(0)
    ages, scores = np.array([0, 0.1, 0.3, 0.4]), np.array([0, 1.0, 3.0])
    # The second age lies on a line between its neighbours, and the last column repeats.
    values = np.array([[4, 1, 1], [5, 2, 2], [7, 4, 4], [3, 2, 2.0]])
    whole = Waits(ages, scores, values, 2.0)
    short = trimmed(Candidate(np.ones((3, 2)), 0.0, whole)).wait
    assert short.values.tolist() == [[4, 1], [7, 4], [3, 2]]
    model = ji.example()
    thresholds = thresholds_of(model, ji.Policy([0, 40]))._replace(wait=short)
    at = random.uniform(0, [[0.6], [4]], (2, 200))
    for table in (short, padded(thresholds).wait):
        np.testing.assert_allclose(table.at(*at), whole.at(*at))
