"""What an inspector reports, as the reading that the rules act on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxinspect.model import MAX_EVENTS, Reading, fewest_of, median, populations_of
from jaxinspect.rules._book import Book
from jaxinspect.rules._cards import listed
from jaxinspect.support import InputError, checks, figure, with_unit

# By what a device reports: how to say so, and the arguments that it takes.
_TAKES = {
    "signal": ("gives signals", ("signals", "sizes")),
    "size": ("measures size", ("sizes",)),
    "found": ("reports only found or not found", ("finds",)),
}


class Findings(NamedTuple):
    reading: float
    detected: int
    not_detected: tuple[float, ...]
    remarks: tuple[str, ...]
    # Each size that was detected.
    parts: Sequence[float] = ()

    @property
    def largest(self) -> float | None:
        return max(self.parts, default=None)


def read_findings(book: Book, name: str, signals: Any, sizes: Any, finds: Any) -> Findings:
    model, device = book.model, getattr(book.model.inspection, name)
    signals = checks.number_list("signals", signals)
    sizes = () if sizes is None else checks.number_list("sizes", sizes)
    given = ["signals"] * bool(signals) + ["sizes"] * bool(sizes) + ["finds"] * (finds is not None)
    if finds is not None:
        finds = checks.whole_number("finds", finds, 0, MAX_EVENTS)
    does, takes = _TAKES[device.output]
    remedy = f"Give {listed([f'{word} (--{word})' for word in takes], 'or')}."
    if len(given) > 1:
        raise InputError(f"{listed(given, 'and')} are given, but one is enough. {remedy}")
    if not book.can_miss(name) and not given:
        raise InputError(f"the {name} device measures every place, but none is given. {remedy}")
    # Any device that can miss may report that it found nothing.
    if given and given[0] not in takes and not (finds == 0 and book.can_miss(name)):
        raise InputError(f"{given[0]} cannot be read, since the {name} device {does}. {remedy}")
    reading = Reading(model.inspection.reading)
    if book.counts(name):
        return Findings(float(reading.of([1.0] * (finds or 0))), finds or 0, (), ())
    values, least = signals or sizes, device.threshold if signals else float(device.smallest)
    # A gauge's error can make a loss negative, which the model counts as 0.
    for value in () if device.sizing_error else values:
        checks.non_negative("a signal" if signals else "a size", value)
    missed = tuple(v for v in values if book.can_miss(name) and (v < least or v <= 0))
    seen = [value for value in values if value not in missed]
    parts = [float(device.indicated_size(v)) if signals else max(v, 0.0) for v in seen]
    _check_sum(book, name, len(parts))
    remarks = _missed(book, missed, least, bool(signals)) + _doubts(book, parts)
    return Findings(float(reading.of(parts)), len(parts), missed, tuple(remarks), parts)


def _missed(book: Book, missed: tuple[float, ...], least: float, signals: bool) -> list[str]:
    if not missed:
        return []
    unit, noun = book.model.units.size, ("signal" if signals else "size") + "s" * (len(missed) > 1)
    said = f"Counted as not detected: the {noun} {listed([figure(v, 9) for v in missed], 'and')}"
    if not least:
        return [f"{said}."]
    if not signals:
        return [f"{said}. The device reports none under {with_unit(figure(least, 4), unit)}."]
    return [
        f"{said}, under the device's threshold of {figure(least, 9)}.",
        f"If you meant sizes{f' in {unit}' * bool(unit)}, give them as sizes (--sizes).",
    ]


def _doubts(book: Book, parts: list[float]) -> list[str]:
    """Findings that the model does not expect are more likely mistyped than true."""
    model, doubts = book.model, []
    critical = model.failure and median(model.failure.critical_size)
    if critical and max(parts, default=0) >= critical:
        doubts.append(
            f"A size is at or above the typical critical size, "
            f"{with_unit(figure(critical), model.units.size)}: the component may have failed. "
            "Check the unit, and that it is the defect or the loss, not the wall that remains."
        )
    return doubts


def _check_sum(book: Book, name: str, count: int) -> None:
    model = book.model
    fewest = min(map(fewest_of, populations_of(model).values()))
    if not book.can_miss(name) and model.inspection.reading == "sum" and count < fewest:
        raise InputError(
            f"the policy acts on the sum over at least {fewest} places, but sizes (--sizes) holds "
            f"only {count}, so the reading would be too low. Give the loss at each."
        )
