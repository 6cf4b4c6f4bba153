"""A fitted law's keys and their 95% intervals, by the jackknife over defects."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.fitting._result import Entry, Interval, bounded
from jaxinspect.fitting.growth._law_estimate import FEWEST_DEFECTS, Estimate, estimate
from jaxinspect.fitting.growth._paths import Paths, Records
from jaxinspect.fitting.growth._surveys import Surveys
from jaxinspect.support import InputError
from jaxinspect.tables import combined

# The jackknife leaves out one of this many groups of defects at a time.
_MOST_GROUPS = 25
# With fewer than three defects, the jackknife needs this many readings.
_FEWEST_READINGS = 10


class Fitted(NamedTuple):
    """The estimate, and its replicates, in the scales of the surveys."""

    law: str
    full: Estimate
    parts: list[Estimate]
    varies: bool
    defects: int
    freedom: int

    def reach(self, value: Callable[[Estimate], float], least: float = 0.0) -> float:
        """Half of the 95% interval of a figure, whose standard error is `least` or more."""
        from scipy import special

        freedom = len(self.parts) - 1
        error = math.sqrt(freedom * np.var([value(part) for part in self.parts]))
        return float(special.stdtrit(freedom, 0.975) * max(error, least))

    def positive(
        self, value: Callable[[Estimate], float], least: float = 0.0
    ) -> tuple[float, float]:
        """An interval that is even in the logarithm. `least` is a relative error."""
        middle = value(self.full)
        ratio = math.exp(min(self.reach(value, least * middle) / middle, 500))
        return middle / ratio, middle * ratio

    def variance(self, of: Callable[[Paths], float]) -> tuple[float, float]:
        """Bounds on the variance of sizing, or on that of the gamma process."""
        paths = self.full.paths
        ends = [of(end) for end in paths.split.extremes()] if paths.split else []
        # Where the data allow 0, an interval in the logarithm means nothing.
        if of(paths) > 0 and all(ends):
            least = math.sqrt(2 / (self.freedom or self.defects - 1))
            ends += self.positive(lambda part: of(part.paths), least)
        elif of(paths) > 0:
            ends.append(of(paths) + self.reach(lambda part: of(part.paths)))
        return min(ends, default=0.0), max(ends, default=0.0)

    def spread(self) -> tuple[float, float]:
        """Bounds on the variance of the rates. Its sum with the noise has the steadier error."""
        full = self.full
        total = max(full.variance + full.noise, 1e-300)
        # A sample of lognormal rates seldom shows how heavy their tail is.
        w = 1.0 if full.logs else math.exp(min(full.log_parameters()[1], 2))
        kurtosis = (w**4 + 2 * w**3 + 3 * w**2 - 6) * (max(full.variance, 0) / total) ** 2
        least = math.sqrt(2 / (self.defects - 1) + kurtosis / self.defects)
        reach = self.reach(lambda part: (part.variance + full.noise) / total, least)
        low, high = (total * math.exp(min(sign * reach, 500)) - full.noise for sign in (-1, 1))
        return max(low, 0.0), max(high, 0.0)

    def keys(self, size: float, time: float) -> Entry:
        """The keys of [growth], where 1 in the surveys' scales is this `size` and this `time`."""
        full = self.full
        values: dict[str, Any] = {"law": self.law}
        intervals: dict[str, Interval] = {}
        rate, bounds = self._rate(size, time)
        if self.varies:
            intervals |= {f"growth.rate.{name}": ends for name, ends in bounds.items()}
            # A spread of 0 stays a distribution, so that its interval has a key.
            values["rate"] = {"distribution": "lognormal", **rate}
        elif "mean" in bounds:
            values["rate"], intervals["growth.rate"] = rate["mean"], bounds["mean"]
        else:
            low, high = (math.exp(min(end or 0, 700)) for end in bounds["log_mean"])
            values["rate"], intervals["growth.rate"] = math.exp(rate["log_mean"]), (low, high)
        if self.law == "power":
            exponent, reach = full.paths.exponent, self.reach(lambda part: part.paths.exponent)
            values["exponent"] = exponent
            intervals["growth.exponent"] = (exponent - reach, exponent + reach)
        if self.law == "gamma":
            values["variance_rate"] = full.paths.process * size**2 / time
            ends = self.variance(lambda paths: paths.process)
            intervals["growth.variance_rate"] = bounded(*ends, size**2 / time)
        return Entry(values, intervals)

    def _rate(self, size: float, time: float) -> tuple[dict[str, float], dict[str, Interval]]:
        full = self.full
        ends = self.spread() if self.varies else (0.0, 0.0)
        if not full.logs and self.law != "power":
            scale = size / time
            rate = {"mean": full.mean * scale, "sd": math.sqrt(max(full.variance, 0)) * scale}
            mean = bounded(*self.positive(lambda part: part.mean), scale)
            return rate, {
                "mean": mean,
                "sd": bounded(math.sqrt(ends[0]), math.sqrt(ends[1]), scale),
            }

        def log_mean(part: Estimate) -> float:
            shift = (1 - part.paths.exponent) * math.log(size) - math.log(time)
            return part.log_parameters()[0] + shift

        middle, reach = log_mean(full), self.reach(log_mean)
        low, high = (math.sqrt(full._replace(variance=end).log_parameters()[1]) for end in ends)
        rate = {"log_mean": middle, "log_sd": math.sqrt(full.log_parameters()[1])}
        return rate, {"log_mean": (middle - reach, middle + reach), "log_sd": (low, high)}


def jackknifed(data: Surveys, law: str, error: float | None, cautions: list[str]) -> Fitted:
    records = data.records
    varies = bool(records.defect[-1] + 1 >= FEWEST_DEFECTS)
    if varies:
        # Defects on one unit share its conditions, so they are left out together.
        owner = combined(data.unit) if len(set(data.unit)) >= 2 * FEWEST_DEFECTS else records.defect
        group = owner % _MOST_GROUPS
        varies = law != "gamma" or records.freedom > 0
    else:
        records, group = _few_defects(records, law)
        cautions.append(
            f"fewer than {FEWEST_DEFECTS} defects cannot show how the rate varies between defects. "
            "The fit has one rate for all, which understates the risk."
        )
    full = estimate(records, law, error, varies)
    if not full.logs and full.mean <= 1e-12:
        raise InputError(
            "the defects do not grow: on the whole, later sizes are no larger than earlier ones. "
            "If they are walls, give --nominal. Give a defect a new name after a repair."
        )
    if law == "gamma" and full.paths.process <= 1e-20:
        raise InputError(
            "the growth shows no scatter of its own beyond the errors of sizing, which the gamma "
            "law needs. Give --law linear."
        )
    # Rows of group −1 always stay.
    rests = (records.only(group != left) for left in range(group.max() + 1))
    parts = [estimate(rest, law, error, varies, full) for rest in rests]
    fitted = Fitted(law, full, parts, varies, int(records.defect[-1]) + 1, records.freedom)
    if not full.logs and fitted.reach(lambda part: part.mean) > full.mean and law != "power":
        cautions.append("the mean rate is within its error of 0: the data may show no growth.")
    if varies and full.variance <= 0:
        cautions.append(
            "the rates differ no more than their errors explain, so their spread is put at 0. "
            "That may understate the risk: try the upper end of its interval too."
        )
    return fitted


def _few_defects(records: Records, law: str) -> tuple[Records, np.ndarray]:
    """With no defects to leave out, leave out readings, or under the gamma law runs of them."""
    count = len(records.size)
    if count < _FEWEST_READINGS:
        raise InputError(
            f"has too few rows: a law needs {FEWEST_DEFECTS} defects, or {_FEWEST_READINGS} "
            "sizings of fewer. Add sizings."
        )
    inner = ~records.first & ~records.last
    if law != "gamma":
        return records, np.where(inner, (np.cumsum(inner) - 1) % _MOST_GROUPS, -1)
    # The steps of a gamma process are independent, so a long record is as good as several short.
    run = max(3, count // _MOST_GROUPS)
    rising = np.append(False, np.diff(records.time) > 0)
    cuts = inner & rising & np.roll(rising, -1)
    cuts &= np.cumsum(cuts) % run == 0
    rows = np.repeat(np.arange(count), 1 + cuts)
    defect = np.cumsum(records.first[rows] | (np.diff(rows, prepend=-1) == 0)) - 1
    return Records(defect, records.time[rows], records.size[rows], False), defect % _MOST_GROUPS
