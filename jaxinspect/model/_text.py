"""Reading text as people save it, and writing files so that none is ever left half written."""

import codecs
import os
import shutil
import uuid
from pathlib import Path

from jaxinspect.model._errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit / 1e6:g} MB. Check that it is the "
            "right file."
        )
    return data


def decode(data: bytes) -> str:
    """Text with plain line ends, from any Unicode encoding or the Western code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, limit: int) -> str:
    return decode(read_bytes(path, limit))


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write beside the target and rename, so a crash leaves the old file or the new one."""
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
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check that the folder exists and "
            "that you may write to it."
        ) from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()
