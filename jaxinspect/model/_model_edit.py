"""Changing values in a model file, and nothing else in it."""

import codecs
import re
from collections.abc import Mapping
from typing import Any

from jaxinspect.model._component import format_of
from jaxinspect.model._limits import MAX_FILE_BYTES
from jaxinspect.model._model_file import load_model, parse_model
from jaxinspect.model._system import common_model
from jaxinspect.support import (
    InputError,
    PathLike,
    decode,
    detect_encoding,
    prefixed,
    read_bytes,
    write_atomically,
)


def edit_model(path: PathLike, changes: Mapping[str, Any]) -> None:
    """Change dotted keys as `Model.replace` does, and raise the file's format if it must.

    Comments, encoding and line ends stay; a bad value changes nothing.
    """
    import tomlkit

    data, loaded = read_bytes(path, MAX_FILE_BYTES), load_model(path)
    encoding = detect_encoding(data)
    with prefixed(f"{path}: "):
        before = common_model(loaded)
        # A system's own `replace` checks that each member can still apply its cells.
        with prefixed("nothing is written: " if loaded is not before else ""):
            wanted = common_model(loaded.replace(changes))
        try:
            # Bytes that the encoding does not explain pass through as they are.
            original = data.decode(encoding, errors="surrogateescape")
        except UnicodeError:
            raise InputError(f"is not valid {encoding}. Save it as UTF-8.") from None
        body = original.lstrip("\ufeff")
        document = tomlkit.parse(re.sub(r"\r\n?", "\n", body))
        _update(document, before.to_dict(), wanted.to_dict(), set(changes), "")
        text = tomlkit.dumps(document)
        if format_of(wanted) > document.get("format", format_of(before)):
            if "format" in document:
                document["format"] = format_of(wanted)
                text = tomlkit.dumps(document)
            else:
                text = f"format = {format_of(wanted)}\n{text}"
        found = re.findall(r"\r\n?|\n", body)
        ends = iter(found)
        text = re.sub("\n", lambda _: next(ends, found[-1] if found else "\n"), text)
        mark = original[: len(original) - len(body)]
        edited = codecs.encode(mark + text, encoding, "surrogateescape")
        if parse_model(decode(edited)) != wanted:
            raise InputError(f"could not be edited safely. Set these by hand: {dict(changes)}.")
    write_atomically(path, edited)


def _update(table: Any, old: dict[str, Any], new: dict[str, Any], asked: set[str], at: str) -> None:
    """Make a table of the file say `new`, touching only what differs or was asked for."""
    import tomlkit

    notes = {}
    for name in [name for name in old if name not in new and name in table]:
        # No value of a model that can be removed holds a "#".
        lines = tomlkit.dumps({name: table[name]})
        notes[name] = "; ".join(re.findall(r"#+ *(.*)", lines))
        del table[name]
    for name, value in new.items():
        key = f"{at}{name}"
        if value == old.get(name) and not any(f"{k}.".startswith(f"{key}.") for k in asked):
            continue
        if name == "minor_repairs" and len(value) == len(old.get(name, ())):
            for entry, was, now in zip(table[name], old[name], value, strict=True):
                _update(entry, was, now, asked, f"{key}.{now['name']}.")
            continue
        is_section = isinstance(value, dict) and not value.keys() & {"distribution", "curve"}
        if is_section and name not in table:
            inline = isinstance(table, tomlkit.items.InlineTable)
            table[name] = tomlkit.inline_table() if inline else tomlkit.table()
        if is_section:
            _update(table[name], old.get(name, {}), value, asked, f"{key}.")
            continue
        item = _item(value)
        # The comment of mean_size, say, passes to the size that takes its place.
        if name not in table and len(notes) == 1 and any(notes.values()):
            item.comment(notes.popitem()[1])
        if isinstance(table.get(name), tomlkit.items.Table) and isinstance(value, dict):
            _update(table[name], old.get(name, {}), value, asked, f"{key}.")
        else:
            table[name] = item
    for name, comment in notes.items():
        if comment and isinstance(table, tomlkit.items.Table):
            table.add(tomlkit.comment(f"was {name}: {comment}"))


def _item(value: Any) -> Any:
    import tomlkit

    if isinstance(value, dict):
        pairs = ", ".join(f"{name} = {_item(inner).as_string()}" for name, inner in value.items())
        return tomlkit.value(f"{{ {pairs} }}")
    return tomlkit.item(list(value) if isinstance(value, tuple) else value)
