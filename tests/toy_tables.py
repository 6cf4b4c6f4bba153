"""A thinning pipe, and a table of steps for it that is small enough to follow by hand."""

import jaxinspect as ji

PIPE = ji.Model.from_dict(
    {
        "horizon": 30,
        "units": {"time": "years", "size": "mm"},
        "defects": {"count": [0, 1], "size": 0.0},
        "growth": {
            "law": "linear",
            "rate": {"distribution": "lognormal", "mean": 0.25, "sd": 0.12},
        },
        "failure": {"critical_size": 6.0, "then": "replace"},
        "inspection": {"reading": "largest", "large": {"sizing_error": 0.3}},
        "schedule": {"interval": 5, "step": 5, "turnarounds": [15, 25]},
        "costs": {"failure": 3000, "large_inspection": 4, "repair": 100, "outage": 200},
    }
)
# The drain may lose 1 mm less than the elbow.
WALLS = {
    "locations": [
        {"name": "elbow", "nominal": 10, "minimum": 4},
        {"name": "drain", "nominal": 10, "minimum": 5},
    ]
}


def step(time, limits, actions, after, **more):
    return {"time": time, "limits": limits, "actions": actions.split(), "next": after, **more}


def waiting_table(**changes):
    """A loss from 3 to 4.5 at the first step waits for the turnaround at 15."""
    steps = [
        step(10, [2, 4.5], "continue continue repair", [1, 2, 3]),
        step(15, [], "continue", [None]),
        step(15, [3], "continue repair", [4, 4]),
        step(20, [], "continue", [None]),
        step(25, [4], "continue repair", [None, None]),
    ]
    failures = {"by": [10, 20], "next": [3, 4]}
    return ji.Steps(0, steps, failures).replace(**changes)


def gauged(*surveys):
    """Each is a time, the thicknesses of the elbow and the drain, and an action."""
    rows = [
        (time, name, thickness, 10, minimum, action)
        for time, *walls, action in surveys
        for name, thickness, minimum in zip(("elbow", "drain"), walls, (4, 5), strict=True)
    ]
    names = "time", "defect", "thickness", "nominal", "t_min", "action"
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
