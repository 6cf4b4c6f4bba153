"""What every plot shares: colours that colour-blind readers can tell apart, and its axes."""

from typing import TYPE_CHECKING, Any

from jaxinspect.support import InputError, headed, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    # Importing matplotlib waits until something is drawn.
    Axes = Any

# Okabe and Ito's palette.
BLUE = "#0072B2"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREEN = "#009E73"
GREY = "#666666"

FIGURE_SIZE = (6.4, 4.0)
# The inches that an entry of a legend takes.
_LEGEND_COLUMN = 1.45
# Matplotlib's own font has no Chinese, Japanese or Korean. These come with Linux, macOS or Windows.
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei"),
    *("PingFang SC", "Hiragino Sans", "Apple SD Gothic Neo"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
)


def require(result: object, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"this plot takes the result of jaxinspect.{maker}, not {shown(result)}.")


def fonts() -> list[str]:
    """The font families in use, followed by the installed fallbacks."""
    from matplotlib import font_manager, rcParams

    installed = {font.name for font in font_manager.fontManager.ttflist}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    return list(dict.fromkeys([*rcParams["font.family"], *fallbacks]))


def axes_or_new(ax: Axes | None = None) -> Axes:
    """The caller's axes, untouched, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return tidy(pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot())


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_fontfamily(fonts())
    return ax


def legend_above(ax: Axes, title: str | None = None) -> None:
    """Outside the axes, where it can hide nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=int(ax.figure.bbox.width / ax.figure.dpi / _LEGEND_COLUMN),
            title=title,
            alignment="left",
            frameon=False,
            prop={"size": "small", "family": fonts()},
            title_fontsize="small",
            borderaxespad=0.2,
            columnspacing=1.2,
            handletextpad=0.4,
        )


def literal(text: str) -> str:
    """A user's label, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def axis_label(quantity: str, unit: str) -> str:
    return headed(quantity, literal(unit))
