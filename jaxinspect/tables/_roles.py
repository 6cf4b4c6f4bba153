"""What a column can be for. Each role is declared here, once, for every reader of tables."""

from functools import lru_cache
from typing import NamedTuple

from jaxinspect.tables._cells import words
from jaxinspect.tables._units import split_header, unit_named

LABEL_WORDS = ("id", "no", "nr", "num", "number", "name")


class Role(NamedTuple):
    """A header fits if it is one of the `names`, or else if it has one of the `hints` as a word.

    Earlier entries of `names` win. A `numeric` role needs numbers or dates. A column of a role
    with an `effect` changes what the rows mean, so a reader must use it or give the `remedy`,
    unless it holds only the `neutral` value. `marks` are cells that give the role away under any
    header. `kinds` are those of the units that it is measured in.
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
    remedy: str = "Choose rows by it with --where."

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
    if set(whole) & set(role.hints.split()):
        return len(role.names)
    # A header may be nothing but a unit, as "kcycles" is.
    stem, text = split_header(header)
    unit = unit_named(text) if role.flag == "--time" and not stem else None
    return len(role.names) + 1 if unit and unit.kind in role.kinds else None


def is_label(header: str) -> bool:
    """Whether it heads a name or a serial number, as "Reading no." does."""
    return bool(set(words(header)[1:][-1:]).intersection(LABEL_WORDS))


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
MINIMUM = Role(
    "--t-min",
    "the least wall allowed",
    (
        "tmin minimumthickness minthickness minimumwall minwall mawt",
        "treq trequired requiredthickness requiredwall retirementthickness tretire",
    ),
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
COMPONENT = Role(
    "--component",
    "the components",
    (f"{_UNITS} {_with_ids('circuit member')}", "name tag"),
    "circuit asset tag component",
)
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
    remedy="Where a fit reads bounds, write them as in <0.5. Leaving such rows out biases it.",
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
    remedy="Write each row out as often as it counts.",
    neutral="1",
)
POPULATION = Role(
    "--population",
    "the numbers of units",
    ("units nunits numberofunits unitcount population fleet fleetsize atrisk natrisk",),
    remedy="Write each row out as often as it counts.",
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
    remedy="Count the times from it.",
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
    remedy="Write each miss as ND in place of its value.",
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
    remedy="Give the defect a new name from each repair on.",
)
WITH_EFFECT = (CENSORED, STATUS, POPULATION, COUNT, ENTRY, FOUND, ACTION)

# Those below may do so, and a column of theirs that is left gets a warning.
_REPAIRS = (
    "repair repairs repaired replaced replacement renewed renewal mended reweld rewelded ground "
    "grinding overhaul overhauled"
)
REPAIRS = Role(
    "--action",
    "the repairs",
    (),
    f"{_REPAIRS} action remedial remediation maintenance fix fixed",
    effect="tells of repairs",
    neutral="0",
    marks=_REPAIRS,
    remedy="A defect is a new one after a repair.",
)
METHOD = Role(
    "--inspection",
    "the methods",
    ("method", "technique"),
    "method methods technique device probe instrument procedure ndt nde",
    effect="tells of several methods",
    marks="small large ut rt mt pt vt et mpi dpi acfm cvi gvi fmd tofd paut visual",
)
INSPECTOR = Role(
    "",
    "the inspectors",
    ("by who reader lab team crew",),
    "inspector inspectors operator technician examiner surveyor contractor vendor by",
    effect="tells of several inspectors",
)
USAGE = Role(
    "",
    "the exposures",
    ("duration",),
    "exposure usage utilisation utilization mileage odometer uptime",
    numeric=True,
    effect="tells of unequal exposures",
    remedy="The rows may not be alike.",
)
DATE_PART = Role(
    "",
    "parts of a date",
    ("year yr yyyy yy y", "month mon mo mth mm m", "day dd d", "quarter qtr q week wk doy"),
    effect="is part of a date",
    remedy="Leave --time out to have years, months and days joined, or write whole dates.",
)
# These mean nothing to a fit that sees each defect at one time only.
OF_THE_PAST = (ENTRY, ACTION, REPAIRS)
WITH_DOUBT = (REPAIRS, METHOD, INSPECTOR, USAGE, DATE_PART)
ENTERED = Role(
    "",
    "the dates of entry into service",
    ("entered entry inservice inservicedate entrydate entryintoservice enteredservice",),
    "entered installed installation commissioned",
)
