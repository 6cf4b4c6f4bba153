"""Pictures as bytes and files, without pyplot, so that no display is needed."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxinspect.report import _style as style
from jaxinspect.support import InputError, PathLike, write_atomically

Drawing = Callable[[style.Axes], object]


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: --plot must end in .png, .svg or .pdf. Change the name.")
    return kind


def picture(kind: str, *panels: Drawing, size: tuple[float, float] = style.FIGURE_SIZE) -> bytes:
    """Panels side by side. An SVG keeps its text as text, which a browser draws in any script."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # With a fixed salt and no date, the same picture is the same bytes.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxinspect"}
    content, width = io.BytesIO(), size[0] * (1 + 0.7 * (len(panels) - 1))
    with rc_context(settings | {"font.family": style.fonts()}), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=(width, size[1]), layout="constrained")
        for place, draw in enumerate(panels, 1):
            draw(style.tidy(figure.add_subplot(1, len(panels), place)))
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(content, format=kind, dpi=150, metadata=metadata)
    return content.getvalue()


def save_picture(path: PathLike, *panels: Drawing) -> None:
    write_atomically(path, picture(picture_format(path), *panels))
