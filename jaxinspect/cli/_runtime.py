"""Checks of the paths that a command will write."""

from pathlib import Path

from jaxinspect.support import InputError


def check_outputs(
    outputs: list[Path | None], inputs: list[Path | None], folder: Path | None = None
) -> None:
    """Refuse before a search, not after it, a path that cannot or must not be written.

    `folder` is one that the command will make.
    """
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        if any(_is_same_file(path, other) for other in taken):
            raise InputError(f"{path}: would overwrite another of this command's files. Rename it.")
        parent = path.resolve().parent
        if path.is_dir() or not (parent.is_dir() or (folder and parent == folder.resolve())):
            raise InputError(f"{path}: cannot be written. Name a file in a folder that exists.")
        taken.append(path)


def _is_same_file(first: Path, second: Path) -> bool:
    """Some file systems ignore capitals, so files that exist are compared and not their names."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()
