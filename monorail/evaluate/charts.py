"""Draw the evaluation's charts with Matplotlib, as SVG that works alone or inside a page."""

import io
import math
import statistics
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Values = Sequence[float]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LINE_STYLES = ("solid", "dashed", "dotted")
_WIDTH, _ROW, _LETTER = 9.4, 0.26, 0.09  # inches
_STYLE = {
    "svg.fonttype": "none",  # Text stays text, so that it can be searched and selected.
    "text.parse_math": False,  # An aligner's label may contain dollar signs.
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.spines.bottom": False,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": "#ddd",
    "xtick.bottom": False,
    "ytick.left": False,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.09,
}


def dot_chart(title: str, panels: Mapping[str, Mapping[str, Values]]) -> str:
    """Draw a panel for each heading, with a row for each name: its values and their mean."""
    names = list(next(iter(panels.values())))
    width = max(_WIDTH, _LETTER * max(map(len, names)) + 2 * len(panels))
    with _styled(title):
        figure = Figure((width, 1 + _ROW * len(names)))
        row_of_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (heading, rows) in zip(row_of_axes, panels.items(), strict=True):
            for row, values in enumerate(rows.values()):
                _draw_dots(axes, row, [value for value in values if not math.isnan(value)])
            axes.set(title=heading, xlim=_limits(rows), ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(range(len(names)), names)
            axes.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
            axes.grid(axis="x")
        return _as_svg(figure, title)


def line_chart(
    title: str, steps: Sequence[str], panels: Mapping[tuple[str, str], Mapping[str, Values]]
) -> str:
    """Draw a panel for each pair of heading and x-axis label, with a line for each name."""
    names = list(next(iter(panels.values())))
    entry_width = 0.8 + _LETTER * max(map(len, names))
    columns = max(1, int(_WIDTH / entry_width))
    with _styled(title):
        figure = Figure((max(_WIDTH, entry_width), 3.6 + _ROW * math.ceil(len(names) / columns)))
        row_of_axes = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, ((heading, label), lines) in zip(row_of_axes, panels.items(), strict=True):
            for series, values in enumerate(lines.values()):
                defined = [step for step, value in enumerate(values) if not math.isnan(value)]
                style = _LINE_STYLES[series // len(_COLOURS) % len(_LINE_STYLES)]
                heights = [values[step] for step in defined]
                axes.plot(defined, heights, marker="o", ms=4, ls=style, color=_colour(series))
            axes.set(
                title=heading, xlabel=label, xlim=(-0.5, len(steps) - 0.5), ylim=_limits(lines)
            )
            axes.set_xticks(range(len(steps)), steps, fontsize=8)
            axes.grid(axis="y")
        handles = row_of_axes[0].lines
        figure.legend(handles, names, loc="outside lower left", ncols=columns, frameon=False)
        return _as_svg(figure, title)


def _limits(series: Mapping[str, Values]) -> tuple[float, float]:
    """Return axis limits around the values. These are shares, so no tick may lie outside 0 to 1."""
    defined = [value for values in series.values() for value in values if not math.isnan(value)]
    low, high = min(defined, default=0), max(defined, default=1)
    span = max(high - low, 0.01)
    return max(low - span / 5, -span / 20), min(high + span / 5, 1 + span / 20)


def _draw_dots(axes: Axes, row: int, values: Values) -> None:
    label = "none"
    if values:
        mean = statistics.fmean(values)
        axes.plot(values, [row] * len(values), "o", ms=3.5, mew=0, alpha=0.35, color=_colour(row))
        axes.plot(mean, row, "o", ms=7, color=_colour(row))
        label = f"{mean:.4f}"
    axes.text(1.04, row, label, transform=axes.get_yaxis_transform(), va="center", fontsize=8)


def _colour(series: int) -> str:
    return _COLOURS[series % len(_COLOURS)]


@contextmanager
def _styled(title: str) -> Iterator[None]:
    """Apply our style in place of the user's, so that the same scores give the same bytes."""
    # The salt makes the ids in the SVG repeatable, and different for each chart in a page.
    style = _STYLE | {"svg.hashsalt": title}
    with matplotlib.style.context(style, after_reset=True), warnings.catch_warnings():
        # The viewer draws the text with its own fonts, so ours need not have every character.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _as_svg(figure: Figure, title: str) -> str:
    figure.suptitle(title, x=0.01, ha="left", fontsize=12)
    file = io.StringIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    # HTML allows neither the XML prolog nor the group ids, which every chart numbers from 1.
    prefix = "-".join(title.lower().split())
    content = file.getvalue().partition("<svg")[2].replace('<g id="', f'<g id="{prefix}-')
    return f'<svg role="img" aria-label="{escape(title)}"{content}'
