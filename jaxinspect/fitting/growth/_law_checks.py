"""Whether the records bear out a law of growth, in plain words."""

import math

import numpy as np

from jaxinspect.fitting._result import LEVEL, counted, p_text
from jaxinspect.fitting.growth._law_estimate import FEWEST_DEFECTS, Estimate
from jaxinspect.fitting.growth._paths import Paths, Records
from jaxinspect.fitting.growth._surveys import Surveys

# Another law is named if its BIC is this much lower: very strong evidence, by Kass and Raftery.
_BETTER = 10.0
# A fall of this many typical steps' scatter is no error of sizing.
_FALL = 8.0
# How often a table with no outlier may be given one, and the most that a table may hold.
_OUTLYING, _MOST_OUTLYING = 1e-4, 0.1
_FEWEST_RATES, _MOST_RATES = 8, 5000


def better_law(scores: dict[str, float], law: str) -> str | None:
    best = next(iter(scores), law)
    return best if law in scores and scores[best] < scores[law] - _BETTER else None


def outliers(records: Records, paths: Paths) -> np.ndarray:
    """By defect, whether its residuals are beyond what the median defect's make likely."""
    from scipy import special

    freedom = np.bincount(records.defect) - 2
    squares, tested = np.bincount(records.defect, paths.residual**2), freedom > 0
    if tested.sum() < _FEWEST_RATES:
        return np.zeros(len(freedom), bool)
    freedom = np.maximum(freedom, 1)
    usual = np.median((squares / special.chdtri(freedom, 0.5))[tested])
    odd = tested & (squares > usual * special.chdtri(freedom, _OUTLYING / tested.sum()))
    # Many are no outliers, but a second kind.
    return odd & (usual > 0) & (odd.sum() <= max(_MOST_OUTLYING * tested.sum(), 1))


def check_law(
    data: Surveys, law: str, found: Estimate, better: str | None
) -> tuple[list[str], list[str]]:
    """A sentence for each check, and a caution for each that fails."""
    records, notes, cautions = data.records, [], []
    # The power law has taken up the bend, so what can be left is a wave.
    bend = _bend(records, found.paths, 3 if law == "power" else 2)
    if bend is None:
        notes.append("Too few sizings of each defect to test the shape of the law.")
    elif bend[1] < LEVEL:
        how = "speeds up" if bend[0] > 0 else "slows down"
        how = "bends away from the law" if law == "power" else how
        text = f"growth {how} within the defects' records ({p_text(bend[1])})"
        notes.append(f"The shape is in doubt: {text}.")
        advice = "See it with --plot" if law == "power" else "Try --law power"
        cautions.append(f"{text}, so the {law} law may mislead beyond them. {advice}.")
    else:
        notes.append(f"The records have the shape of the {law} law ({p_text(bend[1])}).")
    if found.logs and len(found.paths.rate) >= _FEWEST_RATES and found.variance > found.noise:
        from scipy import stats

        rates = found.paths.rate[:: math.ceil(len(found.paths.rate) / _MOST_RATES)]
        p_value = float(stats.shapiro(np.log(rates)).pvalue) if np.ptp(rates) > 1e-9 else 1.0
        verdict = "do not look" if p_value < LEVEL else "look"
        notes.append(f"The defects' rates {verdict} lognormal ({p_text(p_value)}).")
        if p_value < LEVEL:
            cautions.append(
                f"the defects' rates do not look lognormal ({p_text(p_value)}), so the share of "
                "fast ones may be off. If they are of two kinds, fit each with --where."
            )
    else:
        notes.append("The rates are too few or too uncertain to test whether they are lognormal.")
    if found.paths.wanders:
        notes.append(
            "A defect's rate wanders along its record. That counts in the spread of the rates, "
            "which therefore suits spans of time like the records'."
        )
    if better:
        notes.append(f"The {better} law fits much better.")
        cautions.append(f"the {better} law fits these sizings much better. Try --law {better}.")
    return notes, cautions


def check_shrinking(data: Surveys) -> tuple[list[str], list[str]]:
    records, notes, cautions = data.records, [], []
    within = ~records.first[1:]
    steps = np.diff(records.size)
    if shrunk := int(np.sum(steps[within] < 0)):
        notes.append(
            f"A defect seems to shrink in {shrunk:,} of {counted(int(within.sum()), 'step')}. "
            "Those are kept, as errors of sizing."
        )
        scatter = 1.48 * np.median(np.abs(steps[within] - np.median(steps[within])))
        if steps[within].min() < -_FALL * scatter < 0:
            row = data.row[1:][within][steps[within].argmin()]
            cautions.append(
                f"in row {row} a defect shrinks far more than errors of sizing explain. If it was "
                "repaired, give it a new name from there on."
            )
    return notes, cautions


def _bend(records: Records, paths: Paths, degree: int) -> tuple[float, float] | None:
    """A t test over the defects of the residuals' part along a polynomial in time."""
    from scipy import special

    defect, counts = records.defect, np.bincount(records.defect)
    usable = counts > degree
    if usable.sum() < FEWEST_DEFECTS:
        return None

    def along(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.bincount(defect, left * right)

    # Gram and Schmidt's process, for all defects at once.
    time = records.time / records.time[records.last][defect]
    basis: list[np.ndarray] = []
    for power in range(degree + 1):
        vector = time**power
        for earlier in basis:
            vector = vector - earlier * along(vector, earlier)[defect]
        length = np.sqrt(along(vector, vector))
        basis.append(vector / np.where(length > 1e-9, length, np.inf)[defect])
    scores = along(paths.residual, basis[-1])[usable]
    t = scores.mean() / max(scores.std(ddof=1) / math.sqrt(len(scores)), 1e-6)
    return float(t), float(2 * special.stdtr(len(scores) - 1, -abs(t)))
