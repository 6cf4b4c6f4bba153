"""The units that headers and models name, and the factors between them.

A unit is multipliers and one base, and every word of it must be one of those or a known remark. A
base that is not listed is a kind of its own, so "flights" converts to "1000 flights" and to nothing
else. General libraries of units do not serve here: Pint reads mils and cycles as angles.
"""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from jaxinspect.support import InputError, shown


class Unit(NamedTuple):
    """`size` is in days for the `kind` "time", and in millimetres for "length".

    `use` is the user's text, if that says that the time counts only while the component works.
    """

    name: str
    kind: str
    size: float = 1.0
    calendar: bool = False
    use: str = ""


_SIZES = {
    "time": {
        "second sec s": 1 / 86400,
        "minute min": 1 / 1440,
        "hour hr h fh efh eoh efph": 1 / 24,
        "day d efpd": 1.0,
        "week wk w": 7.0,
        "month mo mon mth": 365.25 / 12,
        "quarter qtr": 365.25 / 4,
        "year yr y a annum efpy": 365.25,
        "decade": 3652.5,
    },
    "length": {
        "nm": 1e-6,
        "µin": 25.4e-6,
        "µm um micron": 1e-3,
        "mils mil thou": 0.0254,
        "mm": 1.0,
        "cm": 10.0,
        "dm decimetre decimeter": 100.0,
        'inches inch in " ′′': 25.4,
        "feet foot ft": 304.8,
        "m metre meter": 1e3,
        "km": 1e6,
        "mile mi": 1_609_344.0,
    },
    "cycles": {"cycle cyc": 1.0},
    "number": {"fraction 1 -": 1.0, "% percent pct": 0.01, "‰": 0.001},
    "€": {"€ eur euro": 1.0},
    "$": {"$ usd dollar": 1.0},
    "£": {"£ gbp": 1.0},
}
_BASES = {
    spelling.casefold(): Unit(names.split()[0], kind, size, kind == "time" and size >= 1)
    for kind, sizes in _SIZES.items()
    for names, size in sizes.items()
    for spelling in names.split()
}
_PREFIXES = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "kilo": 1e3, "mega": 1e6}
_MULTIPLES = {
    **_PREFIXES,
    **{"ten": 10, "hundred": 1e2, "thousand": 1e3, "tsd": 1e3, "k": 1e3, "billion": 1e9},
    **dict.fromkeys(["million", "mio", "mln", "mn"], 1e6),
    **{"half": 1 / 2, "eighth": 1 / 8, "sixteenth": 1 / 16},
    **{"tenth": 0.1, "hundredth": 0.01, "thousandth": 1e-3, "millionth": 1e-6},
}
_NUMBER = r"10(?:\^|\*\*)[-−]?\d+|\d+e[-+]?\d+|\d*/ ?\d+|\d+(?:[, '’]000)+(?!\d)|\d*[.,]?\d+"
_TOKENS = re.compile(rf"(?:{_NUMBER})(?:s|ths?|nds?)?(?![\d.])|[a-zµμ]*[€$£]|[^\W\d_]+|′′|[^-\s_.]")
_TIMES_SIGNS, _FILLERS = {"x", "×", "*"}, {"of", "a", "an", "the", "in"}
_OF_USE = (
    "operating operation operational running run runtime flight flying engine fired duty use usage "
    "power equivalent effective airframe machine stream fh efh eoh efph efpd efpy"
)
_REMARKS = (
    "wall wt thickness nominal loss lost metal depth deep length size crack ut measured actual "
    "true approx max min mean avg total cumulative decimal calendar elapsed service since new "
    "installation start age time fraction load minimum maximum average by"
)
_USE, _HARMLESS = set(_OF_USE.split()), set(_REMARKS.split()) | _FILLERS | _TIMES_SIGNS
# After a base, these make it another unit. Any other word there is a remark, with a warning.
_ALTERING = {"/", "per", "ago", "squared", "cubed", "times", "divided"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]?")
# Outside brackets, these are more often words or labels than units.
_AMBIGUOUS = {"a", "w", "mon", "mi", "1", "-", "fraction", "ins"}
# One letter is a unit after these, as in "time_h", but a label in "Test D".
_QUANTITIES = {"time", "age", "t", "exposure", "horizon", "interval", "entry", "start", "end"}
_QUANTITIES |= {"size", "depth", "length", "height", "loss", "thickness", "a"}

DAY, YEAR, ONE = _BASES["day"], _BASES["year"], _BASES["1"]


def _known(text: str) -> Unit | None:
    if base := _BASES.get(text) or (len(text) > 2 and _BASES.get(text.removesuffix("s"))):
        return base
    if text == "ms":
        return Unit("millisecond", "time", _BASES["s"].size / 1000)
    for prefix, times in (_PREFIXES | {"k": 1e3, "m": 1e6}).items():
        rest = text[len(prefix) :].lstrip(" -")
        base = _BASES.get(rest) or _BASES.get(rest.removesuffix("s"))
        # One letter multiplies only what cannot be mistaken: kh and Mcycles, but not "ma" or "kw".
        if text.startswith(prefix) and base and base.kind != "number":
            counted = base.kind not in ("time", "length")
            if len(prefix) > 1 or counted or (prefix == "k" and base.name == "hour"):
                name = text if len(text) < 5 else text.removesuffix("s")
                return base._replace(name=name, size=times * base.size)
    return None


def _multiple(token: str) -> float | None:
    """A word for one, a power of ten or a fraction. Another number may be a label, as in 250 h."""
    text = token.lstrip("x×*").removesuffix("s").replace("−", "-")
    if found := re.fullmatch(r"10(?:\^|\*\*)(-?\d\d?)|1e([-+]?\d\d?)", text):
        return 10.0 ** int(found[1] or found[2])
    if found := re.fullmatch(
        r"(\d{0,9})/ ?([1-9]\d{0,9})(?:th|nd)?|()([1-9]\d{0,9})(?:th|nd)", text
    ):
        return int(found[1] or 1) / int(found[2] or found[4]) or None
    if re.fullmatch(r"1([, '’]?000){1,6}|10{0,18}", text):
        return float(re.sub(r"\D", "", text))
    if re.fullmatch(r"0?[.,]\d{1,18}", text):
        return float(text.replace(",", ".")) or None
    return _MULTIPLES.get(token.removesuffix("s"))


@lru_cache(4096)
def _parsed(name: str) -> tuple[Unit | None, tuple[str, ...]]:
    """The unit, and the words beside it that mean nothing to us."""
    raised = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", name)
    text = unicodedata.normalize("NFKC", raised).casefold().rstrip(".").replace("⁄", "/")
    text = re.sub(r"^in (?!x|of)(?=\w)", "", text)
    if not text:
        return None, ()
    if unit := _known(text):
        return unit._replace(use=name * (text in _USE)), ()
    parts = [_TOKENS.findall(part) for part in re.split(r"[,;](?!\d)", text)]
    # After a comma stands a remark, unless it is a multiplier.
    main = next((part for part in parts if any(map(_known, set(part) - {"1"}))), parts[0])
    asides = [part for part in parts if part is not main and not _scales_only(part)]
    tokens = [token for part in parts if part not in asides for token in part]
    bases = [token for token in tokens if _known(token) and token != "1"]
    bases = [t for t in bases if t not in _HARMLESS and not t.startswith("quarter")] or bases[-1:]
    scales = [0.25 if t.startswith("quarter") else _multiple(t) for t in tokens if t not in bases]
    times = math.prod(filter(None, scales))
    strange = [t for t in tokens if t not in (*bases, *_HARMLESS) and not _multiple(t)]
    strange = [token for token in strange if not token.startswith("quarter")]
    # Among words that we do not know, a letter is a label, as in "side a".
    weak = bases and (bases[0] in _AMBIGUOUS or re.fullmatch("[a-z]", bases[0]))
    if not bases or (weak and any(token.isalpha() for token in strange)):
        own = " ".join(t for t in tokens if not _multiple(t) and t not in _TIMES_SIGNS | {"of"})
        if strange:
            return Unit(name, own.removesuffix("s"), times), ()
        return (Unit(name, "number", times) if any(scales) else None), ()
    unit, after = _known(bases[0]), tokens[tokens.index(bases[0]) + 1 :]
    assert unit is not None
    use = _USE.intersection(tokens) if unit.kind in ("time", "cycles") else set()
    strange = [token for token in strange if token not in use]
    # "mm x 100" may be hundreds or hundredths, and so may "hours/100".
    signed = times > 1 and not _TIMES_SIGNS.isdisjoint(tokens)
    two_ways = signed if unit.kind == "length" else any(token[0] == "/" for token in after)
    altered = any(t not in after or t in _ALTERING or re.search(r"\d", t) for t in strange)
    if two_ways or altered or len(set(map(_known, bases))) > 1:
        return Unit(name, f"?{text}"), ()
    strange += [token for part in asides for token in part if token not in _HARMLESS]
    if times != 1:
        unit = unit._replace(name=name, size=times * unit.size)
    return unit._replace(use=name * bool(use and unit.kind == "time")), tuple(strange)


def _scales_only(tokens: list[str]) -> bool:
    return all(_multiple(token) or token in _TIMES_SIGNS | _FILLERS for token in tokens)


def unit_named(name: str) -> Unit | None:
    """The unit that a text names, known or not. None for an empty text, or a mere remark.

    >>> unit_named("1/4 in.").size, unit_named("1000 hrs").size * 24, unit_named("Flights").kind
    (6.35, 1000.0, 'flight')
    """
    return _parsed(" ".join(name.split()))[0]


def unheeded(name: str) -> str:
    """The words after a unit that were taken as a remark, though we do not know them."""
    return " ".join(_parsed(" ".join(name.split()))[1])


def is_known(unit: Unit | None) -> bool:
    return unit is not None and unit.kind in _SIZES


def is_garbled(unit: Unit | None) -> bool:
    """Whether it holds a base that we know, and words that may change that."""
    return unit is not None and unit.kind.startswith("?")


def in_use(unit: Unit | None, header: str) -> Unit | None:
    """The unit under a header such as "operating time"."""
    said = _USE.intersection(re.findall("[a-z]+", _spaced(header).casefold()))
    return unit._replace(use=header) if unit and unit.kind == "time" and said else unit


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?=%)|(?<=%)", " ", name)


@lru_cache(4096)
def split_header(header: str) -> tuple[str, str]:
    """A header's name, and the text of its unit or "".

    >>> split_header("Age (hrs)"), split_header("Depth_in"), split_header("rate per year")
    (('Age', 'hrs'), ('Depth', 'in'), ('rate', 'per year'))
    """
    inside = [text.strip() for text in _BRACKETS.findall(header) if text.strip()]
    name = " ".join(_BRACKETS.sub(" ", header).split())
    stem, suffix = _split_suffix(name)
    known = [text for text in inside if is_known(u := unit_named(text)) or is_garbled(u)]
    scales = [
        text for text in known if text != "in" and _scales_only(_TOKENS.findall(text.lower()))
    ]
    known = [text for text in known if text not in scales]
    if scales and (known or suffix):
        # As in "hours (x1000)".
        times = re.sub("^in ", "", " ".join(scales))
        return (name, f"{times} {known[0]}") if known else (stem, f"{times} {suffix}")
    if known or scales or (inside and (not suffix or re.search(r"\d", inside[0]))):
        return name, re.sub(r"^in (?!x|of)(?=\w)", "", (known or scales or inside)[0])
    return stem, suffix


def _split_suffix(name: str) -> tuple[str, str]:
    """A unit without brackets: the last word that is one, with the multipliers around it."""
    spaced = re.sub(
        r"(?<!\d)1_(?=(8|16|32|64|10+)_)", "1/", _spaced(name).replace("half-", "half ")
    )
    word = r"(?<![\d/])1/\d+(?![\d/])|(?<=[a-z])/10+\b|(?:[^\s_.,/]|(?<=\d)[.,](?=\d))+"
    parts = list(re.finditer(word, spaced))
    texts = [part[0].casefold() for part in parts]
    if texts[-2:-1] == ["per"]:
        return spaced[: parts[-2].start()].strip(" _.,"), f"per {parts[-1][0]}"
    scaling = [text != "1" and bool(_multiple(text)) for text in texts]
    for place in reversed(range(len(parts))):
        text, last = texts[place], place == len(parts) - 1
        alone = len(parts) == 1 or not last
        scaled = re.fullmatch(r"(0[.,]\d+)(\D+)", text)
        if text in _AMBIGUOUS or not _known(scaled[2] if scaled else text):
            continue
        letter = len(text) == 1 and text.isalpha()
        if alone and (letter or text in ("in", "min", "second")):
            continue
        if letter and not _QUANTITIES & set(texts) and not scaling[place - 1]:
            continue
        first = end = place
        for before in reversed(range(place)):
            if not scaling[before] and texts[before] not in ("of", "a", "an"):
                break
            first = before if scaling[before] else first
        # A bare number after it is a label, as in "cycles 10".
        if not last and scaling[-1] and _scales_only(texts[place + 1 :]):
            signed = not texts[-1].isdecimal() or texts[-2] in _TIMES_SIGNS
            end = len(parts) - 1 if signed else place
        unit = " ".join(part[0] for part in parts[first : end + 1])
        stem = f"{spaced[: parts[first].start()]} {spaced[parts[end].end() :]}"
        return re.sub(r"[ _]in$", "", stem.strip(" _.,/")), unit
    if texts[-2:-1] == ["in"] and texts[0] in _QUANTITIES and texts[-1].endswith("s"):
        return spaced[: parts[-2].start()].strip(" _.,"), parts[-1][0]
    if len(texts) > 1 and scaling[-1] and texts[-1].isalpha() and texts[-1].endswith("s"):
        return spaced[: parts[-1].start()].strip(" _.,"), parts[-1][0]
    return name, ""


def factor(ours: Unit, theirs: Unit, warn: Callable[[str], Any] = warnings.warn) -> float:
    """What turns a number of `ours` into a number of `theirs`."""
    if ours.kind != theirs.kind:
        why = ", since not all of its words are understood" * is_garbled(ours)
        raise InputError(f"{shown(ours.name)} cannot be converted to {shown(theirs.name)}{why}.")
    if ours.use and theirs.calendar and not theirs.use:
        warn(
            f"{shown(ours.use)} is time in use, and is turned into calendar time as if the use "
            "never paused. If it does, state the rate: with 3,000 of them in a year, give "
            "--time-unit '1/3000 year'."
        )
    return ours.size / theirs.size
