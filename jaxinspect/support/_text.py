"""Reading text as people save it, and writing files so that none is ever left half written."""

import codecs
import csv
import io
import os
import re
import shutil
import threading
import uuid
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from jaxinspect.support._errors import InputError, shown

PathLike = str | os.PathLike[str]
# Held while anything is half written. Whoever ends the process abruptly takes it first.
WRITING = threading.RLock()

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (*(f"cp{page}" for page in range(1250, 1258)), "cp932", "cp949", "cp950", "gb18030")
# What "surrogateescape" makes of a byte that is not UTF-8.
_STRAY = re.compile("[\udc80-\udcff]")


def read_bytes(path: PathLike, limit: int) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, but got {shown(path)}.")
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        remedy = _if_open(path, error) or "Check the path."
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}") from None
    if Path(path).name.startswith("~$") and len(data) < 1000:
        raise InputError(
            f"{path}: is the mark that Excel leaves while a file is open, and holds no table. Give "
            "the name without the ~$."
        )
    if _is_locked(Path(path)):
        warnings.warn(
            f"{path}: seems to be open in Excel or the like. Only what was saved is read.",
            stacklevel=2,
        )
    if len(data) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit / 1e6:g} MB. Check that it is the "
            "right file."
        )
    return data


def _is_locked(path: Path) -> bool:
    """Excel and LibreOffice each keep a small file beside one that is open."""
    marks = f"~${path.name}", f".~lock.{path.name}#"
    return any(os.path.lexists(path.parent / mark) for mark in marks)


def _if_open(path: PathLike, error: OSError) -> str:
    """Windows reports a file that another program holds as one that we may not use."""
    if not isinstance(error, PermissionError) or not os.path.isfile(path):  # noqa: PTH113
        return ""
    if _is_locked(Path(path)):
        return "It is open in Excel or the like. Close it there, and try again."
    return "If it is open in Excel, close it there and try again; otherwise check its permissions."


def detect_encoding(data: bytes) -> str:
    """The codec that a byte-order mark names, or else the likeliest one."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if abs(even - odd) > min(len(data), 4000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    text = data.decode("utf-8", errors="surrogateescape")
    if not _STRAY.search(text):
        return "utf-8"
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    text = sample.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if sum(not character.isascii() for character in text) >= 3 * strays:
        return "utf-8"
    # Western text has its accents singly or in pairs; other scripts come in runs.
    in_runs = sum(map(len, re.findall(rb"(?:[\x80-\xff]{2}[@-~]?){2,}|[\x80-\xff]{3}", sample)))
    if in_runs <= strays / 4:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[@-~]*[\x80-\xff][@-~\x80-\xff]*", sample))
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends and no byte-order mark. A given encoding must fit every byte."""
    if encoding is None:
        encoding = detect_encoding(data)
        if encoding == "utf-8":
            text = _STRAY.sub(_western, data.decode(encoding, errors="surrogateescape"))
        else:
            text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode(encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"cannot be read with the encoding {shown(encoding)}. Give another, such as "
                "utf-8, cp1252 or cp932, or leave --encoding out."
            ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _western(stray: re.Match[str]) -> str:
    """A byte that an older editor left in a UTF-8 file."""
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace")


def read_text(path: PathLike, limit: int) -> str:
    data = read_bytes(path, limit)
    encoding = detect_encoding(data)
    western = encoding == "cp1252" and not re.search(rb"[\x80-\xff]{3}", data)
    if not encoding.startswith("utf") and not western:
        warnings.warn(
            f"{path}: is not Unicode, and was read as {encoding}. If names look wrong, save it "
            "as UTF-8.",
            stacklevel=3,
        )
    return decode(data)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write beside the target and rename, so a crash leaves the old file or the new one."""
    with WRITING:
        _write_and_rename(path, content)


def _write_and_rename(path: PathLike, content: str | bytes) -> None:
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not a regular file. Give the name of a file to write.")
        with scratch.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        remedy = (
            _if_open(path, error) or "Check that the folder exists and that you may write to it."
        )
        raise InputError(f"{path}: cannot be written ({error.strerror}). {remedy}") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def csv_bytes(rows: Iterable[Iterable[object]], guarded: bool = True) -> bytes:
    """Unless it is `guarded` for a spreadsheet, it reads back exactly."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) if guarded else row for row in rows)
    # Without the byte-order mark, Excel takes the names for a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.7g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
    return f"'{value}" if formula else value
