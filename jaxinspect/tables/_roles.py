"""What a column can be for. Each role is declared here, once, for every reader of tables."""

from functools import lru_cache
from typing import NamedTuple

from jaxinspect.tables._cells import words
from jaxinspect.tables._units import split_header

LABEL_WORDS = ("id", "no", "nr", "num", "number", "name")


class Role(NamedTuple):
    """A header fits if it is one of the `names`, or else if it has one of the `hints` as a word.

    Earlier entries of `names` win. A `numeric` role needs numbers or dates. A column of a role
    with an `effect` changes what the rows mean, so a reader must use it or stop, unless it holds
    only the `neutral` value. `marks` are cells that give the role away under any header.
    `kinds` are those of the units that it is measured in.
    """

    flag: str
    meaning: str
    names: tuple[str, ...]
    hints: str = ""
    numeric: bool = False
    effect: str = ""
    neutral: str = ""
    marks: str = ""
    kinds: tuple[str, ...] = ()

    def rank(self, header: str) -> int | None:
        """How well the header fits: 0 is best, and None is not at all."""
        return _rank(self, header)


@lru_cache(4096)
def _rank(role: Role, header: str) -> int | None:
    whole = words(header.partition("(")[0].partition("[")[0])
    parts = words(split_header(header)[0]) or whole
    if len(parts) > 1 and parts[-1] in LABEL_WORDS:
        if role.numeric:
            return None
        parts = parts[:-1]
    for rank, names in enumerate(role.names):
        if {"".join(parts), "".join(whole)} & set(names.split()):
            return rank
    return len(role.names) if set(whole) & set(role.hints.split()) else None


def _with_ids(names: str) -> str:
    """In capitals or small letters, "CrackID" is one word."""
    return " ".join(name + end for name in names.split() for end in ("", *LABEL_WORDS))


_DEFECTS = _with_ids("crack flaw defect indication notch target anomaly feature pit cml tml")
_PLACES = _with_ids("location point spot position")
_UNITS = _with_ids("unit engine component system machine asset equipment vehicle pump serial vin")
_SPECIMENS = _with_ids("specimen sample coupon")
_SIZES = "size depth length height loss wear"
_TIMES = "time date datetime timestamp age days hours years cycles kilocycles megacycles"
_EVENTS = "events shocks failures trips faults transients incidents occurrences"
_LENGTHS, _CLOCKS = ("length", "number"), ("time", "cycles")

SIZE = Role(
    "--size",
    "the sizes",
    (
        f"{_SIZES} cracksize flawsize defectsize cracklength crackdepth",
        "a mm inches mils increase degradation",
    ),
    _SIZES,
    kinds=_LENGTHS,
)
THICKNESS = Role(
    "--thickness",
    "the wall that is left",
    ("thickness wall wallthickness wt thk remaining tactual tact tmeas tmeasured",),
    "thickness thk remaining",
    numeric=True,
    kinds=_LENGTHS,
)
NOMINAL = Role(
    "--nominal",
    "the wall when new",
    ("nominal tnom nom",),
    "nominal nom original initial",
    numeric=True,
    kinds=_LENGTHS,
)
TIME = Role(
    "--time",
    "the times",
    (_TIMES, "t when day hour year weeks months minutes seconds kilohours month week"),
    _TIMES,
    kinds=_CLOCKS,
)
DEFECT = Role("--defect", "the defects' names", (_DEFECTS, _SPECIMENS, _PLACES, "id name block"))
CRACK = Role("--crack", "the cracks' names", (_DEFECTS, _SPECIMENS, "id name"))
UNIT = Role("--unit", "the units' names", (_UNITS, _SPECIMENS))
SIGNAL = Role(
    "--signal",
    "the signals",
    ("signal ahat â amplitude response", "reading"),
    "signal ahat â amplitude response",
)
SHOCKS = Role(
    "--shocks",
    "the counts of shocks",
    ("shocks shock transients", "count events"),
    "shocks shock transients",
)
EVENT = Role(
    "--event",
    "the kinds of row",
    ("event eventtype status", "type kind failed failure state outcome"),
    marks="end censored suspended retired",
)

# The roles below change what a row means.
STATUS = Role(
    "--event",
    "the rows' status",
    ("status flag valid exclude excluded outlier qualifier",),
    "status flag",
    effect="may mark rows that are not plain readings",
)
CENSORED = Role(
    "--censored",
    "the marks of censoring",
    ("censored cens censor censoring saturated clipped suspended runout",),
    "censored cens censor censoring saturated saturation clipped",
    effect="marks values that are only bounds",
    neutral="0",
    marks="< > <= >= ≤ ≥ censored uncensored exact saturated clipped",
)
COUNT = Role(
    "--count",
    "the number that each row stands for",
    (
        f"count counts {_EVENTS}",
        "n number frequency freq quantity qty weight weights multiplicity nfailed numfailed "
        "replacements repairs",
    ),
    f"count qty {_EVENTS}",
    numeric=True,
    effect="says how many each row stands for",
    neutral="1",
)
POPULATION = Role(
    "",
    "the numbers of units",
    ("units nunits numberofunits unitcount population fleet fleetsize atrisk natrisk",),
    numeric=True,
    effect="says how many units each row covers",
    neutral="1",
)
ENTRY = Role(
    "--entry",
    "the times at which the watch began",
    ("entry start tstart begin from t0 inservicedate inservicesince observedfrom firstseen",),
    "entry entered start begin installed install installation commissioned trunc truncation",
    numeric=True,
    effect="says when the watch began",
    neutral="0",
    kinds=_CLOCKS,
)
EXIT = Role(
    "--exit",
    "the times at which the watch ended",
    ("exit end stop tstop to until followup lastseen censortime censoringtime",),
    "exit end stop until retired removed",
    numeric=True,
    kinds=_CLOCKS,
)
EXPOSURE = Role(
    "--exposure",
    "the time that each row covers",
    ("exposure timeatrisk gap tbf interarrival interval",),
    "exposure between interarrival gap previous",
    numeric=True,
    kinds=_CLOCKS,
)
FOUND = Role(
    "--found",
    "the finds and misses",
    (
        "found hit hits hitmiss detected detection detections detect finds find successes",
        "miss missed misses notfound notdetected undetected",
    ),
    "found hit hits detected",
    effect="tells finds from misses",
    neutral="1",
    marks="miss missed",
)
TRIALS = Role(
    "--trials",
    "the numbers of trials",
    (
        "trials attempts opportunities inspections tested inspected total ntotal outof of",
        "n count number cracks flaws defects frequency weight",
    ),
    "trials attempts opportunities tested inspected",
    numeric=True,
)
ACTION = Role(
    "--action",
    "the repairs",
    ("action repair repaired replaced renewed",),
    "repaired replaced renewed",
    effect="marks repairs, after which a defect is a new one",
    neutral="0",
    marks="repair repaired replaced renewed",
)

WITH_EFFECT = (CENSORED, STATUS, POPULATION, COUNT, ENTRY, FOUND, ACTION)
ENTERED = Role(
    "",
    "the dates of entry into service",
    ("entered entry inservice inservicedate entrydate entryintoservice enteredservice",),
    "entered installed installation commissioned",
)
