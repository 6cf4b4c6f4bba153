"""What new defects are like, worked out on the host: for checks, and for a search's first guess."""

import warnings
from typing import Any

import numpy as np

from jaxinspect.model import CEILING, MAX_EVENTS, Model, devices_used, scheduled, usual_interval
from jaxinspect.simulation._dynamics import Dynamics, dynamics_of
from jaxinspect.simulation._failure import RENEW
from jaxinspect.simulation._flaws import Flaws, Population, new_flaws
from jaxinspect.simulation._growth import failure_time
from jaxinspect.support import InputError, figure, with_unit

_COMPONENTS = 400
# The share of lives that counts as nearly all, and the chance of a find that counts as none.
_NEARLY_ALL, _BLIND = 0.9, 0.01
# Even the fastest defect seen takes this many horizons to fail: likely a rate in other units.
_FAR_OFF = 1e4


def sample_flaws(dynamics: Dynamics, population: Population) -> Flaws:
    """The same few hundred components each time, each with at least one defect if any can."""
    random = np.random.default_rng(0)
    present = random.random(_COMPONENTS) * population.present[0] < population.present[:, None]

    def draw(_: str, quantity: Any) -> Any:
        return quantity.at(random.standard_normal(present.shape))

    with np.errstate(over="ignore"):
        return new_flaws(dynamics, population.size, present, 0.0, draw)


def lifetimes(dynamics: Dynamics, flaws: Flaws) -> np.ndarray:
    """When each component would fail by steady growth alone, in horizons."""
    with np.errstate(over="ignore"):
        reach = CEILING if dynamics.growth is None else failure_time(flaws)
    return np.where(flaws.sizes >= flaws.critical, 0, np.minimum(reach, CEILING)).min(axis=0)


def check_renewals(dynamics: Dynamics) -> None:
    """Refuse a component that would be replaced without end."""
    if dynamics.failure is None or dynamics.failure.action != RENEW:
        return
    holds = float(dynamics.repaired.present[0])
    lasts = np.minimum(lifetimes(dynamics, sample_flaws(dynamics, dynamics.repaired)), 1).mean()
    if (holds * lasts + 1 - holds) * MAX_EVENTS < 1:
        raise InputError(
            f'with failure.then = "replace", a life would hold more than {MAX_EVENTS:,} failures, '
            "which is the limit: new defects reach failure.critical_size almost at once. Check "
            "that [growth], the sizes and the horizon use the same units."
        )


def warn_of_mixed_units(model: Model) -> None:
    """Inputs that are each in range can still be absurd together."""
    if model.failure is None:
        if model.hazard is None:
            _warn("nothing in this model can fail. Add [failure] or [hazard].")
        return
    dynamics = dynamics_of(model, np.float64)
    check_renewals(dynamics)
    flaws = sample_flaws(dynamics, dynamics.initial)
    if not flaws.present.any():
        return
    lasts, advice = lifetimes(dynamics, flaws), "Check that all keys use the same units."
    dates = scheduled(model, "dates")
    first = usual_interval(model) if dates is None else min(dates[dates > 0], default=model.horizon)
    if np.mean(lasts < min(first / model.horizon, 1)) > _NEARLY_ALL:
        typical = with_unit(figure(np.median(lasts) * model.horizon), model.units.time)
        _warn(
            "a component with a defect nearly always fails before the first inspection: "
            f"typically at {typical}, against "
            f"{'a schedule.interval' if dates is None else 'a first of schedule.dates'} of "
            f"{figure(first)}. {advice}"
        )
    elif model.shocks is None and lasts.min() > _FAR_OFF:
        _warn(
            f"defects would take over {_FAR_OFF:,.0f} horizons to reach failure.critical_size, or "
            f"do not grow at all. Check [growth] and the initial size. {advice}"
        )
    critical = np.median(flaws.critical[flaws.present])
    for name in devices_used(model):
        device = getattr(dynamics, name)
        curve, blind = device.detection, max(device.smallest, device.error_at(0)) > 10 * critical
        if blind or (curve is not None and curve.chance(critical) < _BLIND):
            _warn(f"inspection.{name} can hardly see even a defect of the critical size. {advice}")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
