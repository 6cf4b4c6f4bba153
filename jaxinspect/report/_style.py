"""What every plot shares: colours that colour-blind readers can tell apart, and its axes."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette.
BLUE = "#0072B2"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#666666"

FIGURE_SIZE = (6.4, 4.0)


def axes_or_new(ax: "Axes | None" = None) -> "Axes":
    """The caller's axes, untouched, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return tidy(pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot())


def tidy(ax: "Axes") -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def literal(text: str) -> str:
    """A user's label, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def axis_label(quantity: str, unit: str) -> str:
    return f"{quantity} ({literal(unit)})" if unit else quantity
