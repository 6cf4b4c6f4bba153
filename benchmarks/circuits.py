"""A unit of piping circuits with their readings, drawn at random. All values are illustrative."""

import datetime

import numpy as np

import jaxinspect as ji

TODAY = datetime.date(2026, 3, 1)


def unit(seed, size):
    """The model, the circuits and their readings. A smaller unit is the start of a larger one."""
    random = np.random.default_rng(seed)
    places, mean = int(random.integers(3, 6)), random.uniform(0.06, 0.14)
    error, interval = random.uniform(0.08, 0.2), float(random.choice([4, 5, 6]))
    sigma, repair = random.uniform(0.35, 0.6), random.uniform(60, 250)
    rate = {"distribution": "lognormal", "log_mean": np.log(mean), "log_sd": sigma}
    model = {
        "horizon": float(random.choice([35, 40, 50])),
        "units": {"time": "years", "size": "mm"},
        "defects": {"count": [0] * places + [1], "size": 0.0},
        "growth": {"law": "linear", "rate": rate},
        "failure": {"critical_size": 5.0, "then": "replace"},
        "inspection": {"reading": "largest", "large": {"sizing_error": error}},
        "schedule": {"interval": interval, "step": 0.5, "longest": 10.0},
        "costs": {"failure": 5000.0, "large_inspection": random.uniform(2, 6), "repair": repair},
    }
    model["costs"]["discount_rate"] = random.uniform(0.02, 0.06)
    circuits, readings = [], []
    for number in range(size):
        name, age, allowed = f"C{number:04}", random.uniform(14, 24), random.uniform(4, 6.5)
        entered = TODAY - datetime.timedelta(round(365.25 * age))
        price, longest = repair * random.uniform(10, 60), random.choice([interval, 10.0])
        circuits.append((name, entered.isoformat(), round(allowed, 2), longest, round(price)))
        rates = np.minimum(random.lognormal(np.log(mean), sigma, places), 0.9 * allowed / age)
        for time in np.arange(age - random.uniform(0, 2), 2, -interval)[::-1]:
            day = (entered + datetime.timedelta(round(365.25 * time))).isoformat()
            walls = np.round(9 - rates * time + random.normal(0, error, places), 2)
            readings += [(name, f"L{place}", day, wall, 9.0) for place, wall in enumerate(walls)]
    keys = "name", "entered", "failure.critical_size", "schedule.longest", "costs.failure"
    headers = "component", "CML", "date", "thickness", "nominal"
    tables = (
        dict(zip(h, zip(*rows, strict=True), strict=True))
        for h, rows in ((keys, circuits), (headers, readings))
    )
    return ji.Model.from_dict(model), *tables
