import pytest

import jaxinspect as ji

PLAIN = {
    "horizon": 20.0,
    "defects": {"count": [0, 1], "size": 0.0},
    "inspection": {"large": {"sizing_error": 0.1}},
    "schedule": {"interval": 2.0},
    "costs": {"failure": 1000.0, "large_inspection": 1.0, "repair": 10.0},
    "units": {"time": "years", "size": "mm"},
}


@pytest.fixture(scope="session")
def build():
    """A small model, with whole sections replaced."""
    return lambda **sections: ji.Model.from_dict(PLAIN | sections)


@pytest.fixture(scope="session")
def wall(build):
    """Linear loss at a normal rate, under a gauge: its posterior is normal too."""

    def make(places=1, error=0.1, critical=8.0):
        return build(
            defects={"count": [0] * places + [1], "size": 0.0},
            growth={"law": "linear", "rate": {"distribution": "normal", "mean": 0.3, "sd": 0.05}},
            failure={"critical_size": critical, "then": "end"},
            inspection={"large": {"sizing_error": error}, "reading": "largest"},
        )

    return make
