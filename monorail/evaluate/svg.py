"""Two kinds of chart as plain SVG, which needs no script in a page and stands alone as a file."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

Values = Sequence[float]

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("none", "7 3", "2 3")
WIDTH, ROW, LETTER, GAP = 900, 24, 8, 44


def dot_chart(title: str, panels: Mapping[str, Mapping[str, Values]]) -> str:
    """Panels side by side, with a row for each name: its values small, and their mean large."""
    names = list(next(iter(panels.values())))
    left, top = _room_for(names), 62
    bottom = top + ROW * len(names)
    width = max(WIDTH, left + 190 * len(panels))
    step = (width - left) / len(panels)
    heights = [top + ROW * (row + 0.5) for row in range(len(names))]
    parts = [_text(left - 14, y + 4, name, "end") for name, y in zip(names, heights, strict=True)]
    for number, (heading, rows) in enumerate(panels.items()):
        start = left + number * step
        end = start + step - GAP - 30
        axis = _Axis((value for values in rows.values() for value in values), start, end)
        parts.append(_text((start + end) / 2, top - 10, heading))
        for label, x in axis.ticks():
            parts += _rule(x, top, x, bottom), _text(x, bottom + 16, label, size=11)
        for row, (values, y) in enumerate(zip(rows.values(), heights, strict=True)):
            if not (defined := _defined(values)):
                parts.append(_text(end + 10, y + 4, "none", "start", size=11))
                continue
            mean = sum(defined) / len(defined)
            parts += (_dot(axis.place(value), y, 2.5, row, opacity=0.35) for value in defined)
            parts.append(_dot(axis.place(mean), y, 5, row))
            parts.append(_text(end + 10, y + 4, f"{mean:.4f}", "start", size=11))
    return _chart(title, width, bottom + 30, parts)


def line_chart(
    title: str, steps: Sequence[str], panels: Mapping[tuple[str, str], Mapping[str, Values]]
) -> str:
    """Panels side by side, each known by its heading and the label of its steps."""
    names = list(next(iter(panels.values())))
    top, bottom = 62, 290
    step = WIDTH / len(panels)
    parts: list[str] = []
    for number, ((heading, label), lines) in enumerate(panels.items()):
        start, end = number * step + 56, (number + 1) * step - 12
        axis = _Axis((value for values in lines.values() for value in values), bottom, top)
        places = [start + (end - start) * (at + 0.5) / len(steps) for at in range(len(steps))]
        middle = (start + end) / 2
        parts += _text(middle, top - 12, heading), _text(middle, bottom + 38, label)
        parts += (_text(x, bottom + 18, s, size=10) for x, s in zip(places, steps, strict=True))
        for tick, y in axis.ticks():
            parts += _rule(start, y, end, y), _text(start - 6, y + 4, tick, "end", size=11)
        for row, values in enumerate(lines.values()):
            pairs = zip(places, values, strict=True)
            parts += _line([(x, axis.place(v)) for x, v in pairs if not math.isnan(v)], row)
    entry = _room_for(names) + 36
    across = max(1, (WIDTH - 56) // entry)
    for row, name in enumerate(names):
        x, y = 56 + row % across * entry, bottom + 64 + row // across * 20
        parts += *_line([(x, y), (x + 24, y)], row), _text(x + 34, y + 4, name, "start")
    return _chart(title, WIDTH, bottom + 62 + 20 * math.ceil(len(names) / across), parts)


class _Axis:
    """Spans the values, between round numbers."""

    def __init__(self, values: Iterable[float], start: float, end: float) -> None:
        defined = _defined(values) or [0, 1]
        low, high = min(defined), max(defined)
        least = max(high - low, 0.001) / 3
        power = 10.0 ** math.floor(math.log10(least))
        self._step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        self._first, self._last = math.floor(low / self._step), math.ceil(high / self._step)
        if self._first == self._last:
            self._first = max(self._first - 1, 0)
            self._last = self._first + 1
        self._start, self._end = start, end

    def place(self, value: float) -> float:
        share = (value / self._step - self._first) / (self._last - self._first)
        return self._start + share * (self._end - self._start)

    def ticks(self) -> list[tuple[str, float]]:
        values = (number * self._step for number in range(self._first, self._last + 1))
        return [(f"{value:g}", self.place(value)) for value in values]


def _defined(values: Iterable[float]) -> list[float]:
    return [value for value in values if not math.isnan(value)]


def _room_for(names: Iterable[str]) -> int:
    return 30 + LETTER * max(map(len, names))


def _chart(title: str, width: int, height: int, parts: Iterable[str]) -> str:
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(title)}" '
        f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        'font-family="Helvetica, Arial, sans-serif" fill="#222">'
    )
    paper = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join([opening, paper, _text(12, 24, title, "start", size=16), *parts, "</svg>\n"])


def _text(x: float, y: float, text: str, anchor: str = "middle", *, size: int = 13) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size}">{escape(text)}</text>'


def _rule(x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="#ddd"/>'


def _dot(x: float, y: float, radius: float, series: int, *, opacity: float = 1) -> str:
    paint = f'fill="{COLOURS[series % len(COLOURS)]}" opacity="{opacity}"'
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" {paint}/>'


def _line(points: Sequence[tuple[float, float]], series: int) -> list[str]:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    dashes = DASHES[series // len(COLOURS) % len(DASHES)]
    pen = f'stroke="{COLOURS[series % len(COLOURS)]}" stroke-width="2" stroke-dasharray="{dashes}"'
    dots = (_dot(x, y, 3, series) for x, y in points)
    return [f'<polyline points="{path}" fill="none" {pen}/>', *dots]
