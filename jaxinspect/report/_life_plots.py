"""Pictures of a policy at work: its action regions, its waits, and lives on a timeline."""

from typing import Any

import numpy as np

from jaxinspect.model import DEVICES, AnyPolicy, Model, Steps, check_model, check_policy
from jaxinspect.report import _style as style
from jaxinspect.report._steps_plot import draw_steps
from jaxinspect.report._style import axis_label
from jaxinspect.rules import (
    DEVICE_OF,
    Book,
    Rulebook,
    Stepbook,
    book_of,
    score_text,
    wait_ages,
    wait_scores,
)
from jaxinspect.scoring import Traces, traces
from jaxinspect.simulation import ACTIONS, CONTINUE, ESCALATE, REPAIR, STOP, scales_of
from jaxinspect.support import InputError, choice, figure, whole_number, with_unit

# Markers repeat what the colours say, for print and for colour-blind readers.
_LOOKS = {
    "continue": (style.GREY, "."),
    "escalate": (style.BLUE, "^"),
    "repair": (style.ORANGE, "s"),
    "stop": (style.PURPLE, "X"),
    "outage": (style.VERMILION, "s"),
}
_WORDS = {"stop": "retire", "outage": "between turnarounds, repair"}
# A timeline's lives are picked from this many, so that the few show what can happen.
LIVES_RECORDED = 64
_MOST_CURVES = 6


def policy(
    model: Model,
    policy: AnyPolicy,
    ax: style.Axes | None = None,
    *,
    inspection: str = "large",
    lives: int = 5,
    seed: int = 0,
) -> style.Axes:
    """The action regions after a "large" or "small" inspection, with sample lives over them.

    Markers are the lives' scores, shaped by the action taken. Where a score is a measured size,
    lines are the true sizes. A table of steps is drawn without lives: a bar for each step, whose
    bands are coloured by their action or their wait.
    """
    device = choice("inspection", inspection, DEVICES)
    if getattr(check_model(model).inspection, device) is None:
        raise InputError("this model has no small device. Draw the large one.")
    if isinstance(check_policy(model, policy), Steps):
        return draw_steps(style.axes_or_new(ax), Stepbook(model, policy), device)
    recorded = traces(model, policy, lives or 1, seed)
    return draw_regions(style.axes_or_new(ax), Rulebook(model, policy), device, recorded, lives)


def timeline(
    model: Model, policy: AnyPolicy, ax: style.Axes | None = None, *, lives: int = 6, seed: int = 0
) -> style.Axes:
    """A row for each life: its largest defect, and what each inspection found and led to.

    The lives are picked from a larger sample, from the quietest to the most eventful.
    """
    recorded = traces(
        model, policy, max(LIVES_RECORDED, whole_number("lives", lives, 1, LIVES_RECORDED)), seed
    )
    return draw_timeline(style.axes_or_new(ax), book_of(model, policy), recorded, lives)


def waits(model: Model, policy: AnyPolicy, ax: style.Axes | None = None) -> style.Axes:
    """The wait until the next inspection by age and score, within the schedule's limits.

    A table's waits go by date and reading, as in `policy`.
    """
    policy = check_policy(check_model(model), policy)
    if isinstance(policy, Steps):
        return draw_steps(style.axes_or_new(ax), Stepbook(model, policy), model.schedule.regular)
    if policy.wait is None:
        raise InputError(
            "this policy keeps to the model's calendar, so it has no waits to draw. "
            "optimize(model, adaptive=True) chooses some."
        )
    ax, book = style.axes_or_new(ax), Rulebook(model, policy)
    ages, scores, device = wait_ages(book), wait_scores(book), book.regular

    def wait(age: float, score: float) -> float:
        return book.as_it_falls(book.wait(age, score)) or model.horizon

    if len(ages) == 1 < len(scores):
        whole = book.counts(device) and not book.memory
        along: Any = scores if whole else np.linspace(0, scores[-1], 300)
        ax.plot(along, [wait(0, s) for s in along], "o" if whole else "-", color=style.BLUE, lw=2)
        ax.set(xlabel=_score_label(book, device))
    else:
        along = np.linspace(0, min(1.15 * ages[-1] or np.inf, model.horizon), 300)
        picks = np.unique(np.linspace(0, len(scores) - 1, _MOST_CURVES).round().astype(int))
        colours = style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.GREY
        for place, score in enumerate(scores[pick] for pick in picks):
            label = style.literal(score_text(book, device, score))
            look: Any = {"color": colours[place], "ls": ("-", "--", ":")[place % 3], "lw": 2}
            ax.plot(along, [wait(age, score) for age in along], label=label, **look)
        if len(scores) > 1:
            style.legend_above(ax, title=book.score_name(device).removeprefix("the "))
        ax.set(xlabel=axis_label("age", model.units.time), xlim=(0, along[-1]))
    ax.set(ylabel=axis_label("wait", model.units.time), ylim=(0, 1.05 * ax.get_ylim()[1]))
    return ax


def draw_regions(
    ax: style.Axes, book: Rulebook, device: str, recorded: Traces, lives: int
) -> style.Axes:
    model, large = book.model, device == "large"
    recorded = Traces._make(part[:, : lives or 1] for part in recorded)
    times = np.union1d(np.linspace(book.now, model.horizon, 400), book.policy.times)
    limits = {rule: book.thresholds(rule, times) for rule in DEVICE_OF}
    rules = [rule for rule in book.live_rules if (rule != "escalate") == large]
    made = recorded.inspected & (recorded.large == large)
    sizes = recorded.path_total if model.inspection.reading == "sum" else recorded.path_largest
    measures = not book.counts(device) and not book.memory
    # A threshold far above every life would squeeze the lives into the axis.
    peaks = sizes.max(axis=(0, 2)) if measures else np.where(made, recorded.score, 0).max(axis=0)
    reach = max(np.quantile(peaks, 0.75), 1.0 if book.counts(device) else scales_of(model).size)
    lowest = min((limits[rule].min() for rule in rules), default=0)
    top = 1.3 * max(reach, lowest, *(min(limits[rule].max(), 2 * reach) for rule in rules))
    floor = -0.03 * top
    edges = {rule: np.where(row < 0, floor, np.minimum(row, top)) for rule, row in limits.items()}
    for rule in rules:
        ceiling = edges["stop"] if rule in ("repair", "outage") else np.full_like(times, top)
        lower, colour = np.minimum(edges[rule], ceiling), _LOOKS[rule][0]
        if (lower < ceiling).any():
            ax.fill_between(times, lower, ceiling, color=colour, alpha=0.22, lw=0)
            edge = np.where(lower < ceiling, lower, np.nan)
            name = _WORDS.get(rule, rule)
            if rule == "repair" and book.turnarounds is not None:
                name = "at a turnaround, repair"
            ax.plot(times, edge, color=colour, lw=2, label=f"{name} above")
    _mark_turnarounds(ax, book)
    if lives and measures:
        paths = (
            part.swapaxes(0, 1).reshape(len(peaks), -1).T for part in (recorded.path_times, sizes)
        )
        ax.plot(*paths, color=style.GREY, lw=0.7)[0].set_label("true size")
    for code, action in enumerate(ACTIONS if lives else ()):
        if (taken := made & (recorded.action == code)).any():
            (colour, marker), label = _LOOKS[action], _WORDS.get(action, action)
            points = recorded.time[taken], recorded.score[taken]
            ax.plot(*points, marker, color=colour, mec="black", mew=0.4, label=label)
    ax.set(xlim=(book.now, model.horizon), ylim=(floor, top))
    ax.set(xlabel=axis_label("time", model.units.time), ylabel=_score_label(book, device))
    ax.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    style.legend_above(ax, title=f"after a {device} inspection" if book.two_devices else None)
    return ax


def draw_timeline(ax: style.Axes, book: Book, recorded: Traces, lives: int) -> style.Axes:
    model, picks = book.model, _telling_lives(recorded, lives)
    recorded = Traces._make(part[:, picks] for part in recorded)
    rows = np.broadcast_to(np.arange(len(picks), 0, -1), recorded.time.shape)
    most = float(recorded.path_largest.max())
    height = 0.7 * recorded.path_largest / (most or 1)
    scale = style.literal(with_unit(figure(most, 2), model.units.size))
    for life, row in enumerate(rows[0]):
        times = recorded.path_times[:, life].ravel()
        label = None if life else f"largest defect, up to {scale}"
        ax.fill_between(
            times, row, row + height[:, life].ravel(), color="#c9d6df", lw=0, label=label
        )
        ax.plot(times, np.full_like(times, row), color=style.GREY, lw=0.8)
    for label, where, look in _marks(book, recorded):
        if where.any():
            ax.plot(recorded.time[where], rows[where], ls="", label=label, **look)
    if (failed := np.isfinite(recorded.failed_at)).any():
        points = recorded.failed_at[failed], rows[failed]
        ax.plot(*points, "*", color=style.VERMILION, mec="black", mew=0.4, ms=13, label="failure")
    _mark_turnarounds(ax, book)
    ax.set(xlim=(book.now, model.horizon), xlabel=axis_label("time", model.units.time))
    ax.set(ylim=(0.6, len(picks) + 0.9), ylabel="life")
    ax.set_yticks(rows[0], [str(number) for number in range(1, len(picks) + 1)])
    ax.yaxis.grid(visible=False)
    for line in ax.lines:
        line.set_clip_on(False)
    style.legend_above(ax)
    return ax


def _mark_turnarounds(ax: style.Axes, book: Book) -> None:
    for index, time in enumerate(() if book.turnarounds is None else book.turnarounds):
        label = None if index else "turnaround"
        ax.axvline(time, color=style.GREY, ls=":", lw=0.9, zorder=1, label=label)


def _marks(book: Book, recorded: Traces) -> list[tuple[str, np.ndarray, dict[str, Any]]]:
    made, action = recorded.inspected, recorded.action
    passed = made & recorded.large & (action == CONTINUE)
    finds = recorded.found & book.can_miss("large")
    ring = {"marker": "o", "ms": 5.5, "mec": "black", "mew": 0.8}
    marks = [
        ("small inspection", made & ~recorded.large, {"marker": "|", "ms": 7, "color": "black"}),
        (
            "no find" if book.can_miss("large") else "inspection",
            passed & ~finds,
            ring | {"mfc": "w"},
        ),
        ("find, left in place", passed & finds, ring | {"mfc": style.BLUE}),
    ]
    for code in (REPAIR, STOP):
        colour, marker = _LOOKS[ACTIONS[code]]
        look = {"marker": marker, "ms": 7, "color": colour, "mec": "black", "mew": 0.5}
        marks.append((_WORDS.get(ACTIONS[code], ACTIONS[code]), made & (action == code), look))
    return marks


def _telling_lives(recorded: Traces, lives: int) -> np.ndarray:
    """Lives spread evenly over the kinds of life in the sample, however often each kind came."""
    acted = recorded.inspected & (recorded.action != CONTINUE) & (recorded.action != ESCALATE)
    counts = np.isfinite(recorded.failed_at), acted, recorded.inspected & recorded.found
    tallies = np.transpose([each.sum(axis=0) for each in counts])
    kinds = np.unique(tallies, axis=0, return_index=True)[1]
    if len(kinds) >= lives:
        return kinds[np.linspace(0, len(kinds) - 1, lives).round().astype(int)]
    others = np.setdiff1d(np.arange(len(tallies)), kinds)[: lives - len(kinds)]
    return np.array(sorted([*kinds, *others], key=lambda life: tuple(tallies[life])))


def _score_label(book: Rulebook, device: str) -> str:
    unit = "" if book.counts(device) else book.model.units.size
    return axis_label(book.score_name(device).removeprefix("the "), unit)
