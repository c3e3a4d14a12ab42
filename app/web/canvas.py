"""A Matplotlib figure as bare, small SVG. Each part keeps its `gid` as a class, and the style sheet does the rest.

Nothing that a user wrote is ever drawn: names and units stand in the HTML around a plot.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from typing import Literal
from xml.etree import ElementTree

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, BboxTransformTo

from sigmaloop.units import BASE_UNITS, quantity

Tick = tuple[float, str]

CHARACTER_WIDTH = 6.4
_POINTS_PER_INCH = 72
_LONG_FRACTION = re.compile(r"(\.\d)\d+")
_ANCHOR = re.compile(r"text-anchor: (\w+)")

mpl.rcdefaults()  # whatever the host's matplotlibrc says
mpl.rcParams.update({"svg.fonttype": "none", "text.parse_math": False, "path.simplify": False, "font.size": 11})


class Scale:
    """Maps values to 0..1, so that Matplotlib never meets a magnitude that it cannot draw."""

    def __init__(self, values: Sequence[float], *, log: bool = False, margin: float = 0.04) -> None:
        self.log = log and min(values) > 0
        low, high = self._warp(min(values)), self._warp(max(values))
        pad = margin * (high - low) if high - low > 1e-13 * abs(high) else 0.1 * abs(high) or 1.0
        self.low, self.high = low - pad, high + pad

    def _warp(self, value: float) -> float:
        return math.log10(value) if self.log else value

    def __call__(self, value: float) -> float:
        return (self._warp(value) - self.low) / (self.high - self.low)

    def all(self, values: Sequence[float]) -> list[float]:
        return [self(value) for value in values]

    def round_values(self, most: int, *, whole: bool = False) -> list[float]:
        low, high = (10**self.low, 10**self.high) if self.log else (self.low, self.high)
        if self.log and high > 5 * low:
            decades = range(math.floor(self.low), math.ceil(self.high) + 1)
            for digits in ((1, 2, 5), (1, 3), (1,)):
                values = [
                    value for power in decades for digit in digits if low <= (value := digit * 10.0**power) <= high
                ]
                if len(values) <= most:
                    return values
            return values[:: math.ceil(len(values) / most)]
        size = 1.0 if whole else 10.0 ** math.floor(math.log10(high - low))
        found = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(low / size, high / size)
        return [size * float(value) for value in found if low <= size * value <= high]

    def ticks(self, unit: str | None, most: int, room: float = math.inf) -> list[Tick]:
        """As many as fit side by side in `room`."""
        values = self.round_values(most)
        step = None if self.log or len(values) < 2 else 2 * (values[1] - values[0]) * 1.001
        ticks = [(self(value), label(value, unit, step) if value else "0") for value in values]
        crowded = sum(len(text) + 2 for _, text in ticks) * CHARACTER_WIDTH > 0.85 * room
        return self.ticks(unit, most - 1, room) if crowded and most > 2 else ticks


def label(value: float, unit: str | None, uncertainty: float | None = None) -> str:
    return quantity(value, unit if unit in BASE_UNITS else None, uncertainty)


class Canvas:
    """Sizes are in CSS pixels; what is drawn is placed from 0 to 1 both ways."""

    def __init__(self, width: int, height: int, y_ticks: Sequence[Tick] = (), *, top: int = 8) -> None:
        self._size = width, height
        left = 8 + CHARACTER_WIDTH * max((len(text) for _, text in y_ticks), default=0)
        self.width, self.height = width - left - 8, height - top - 22
        self._figure = Figure(figsize=(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH), frameon=False)
        # Figure-level artists, as an Axes would cost ten times as much and add only what the style sheet replaces.
        corner = Bbox.from_bounds(left / width, 22 / height, self.width / width, self.height / height)
        self._place = BboxTransformTo(corner) + self._figure.transFigure
        for y, text in y_ticks:
            self.line("grid", [0, 1], [y, y])
            self.text("tick", -6 / self.width, y - 4 / self.height, text, "right")

    def x_axis(self, ticks: Sequence[Tick]) -> None:
        self.line("axis", [0, 1], [0, 0])
        for x, text in ticks:
            self.line("axis", [x, x], [0, -4 / self.height])
            self.text("tick", x, -17 / self.height, text, "center")

    def line(self, kind: str, x: Sequence[float], y: Sequence[float]) -> None:
        self._figure.add_artist(Line2D(x, y, gid=kind, transform=self._place))

    def area(self, kind: str, x: Sequence[float], y: Sequence[float]) -> None:
        """Between the curve and the x axis."""
        outline = [(x[0], 0.0), *zip(x, y, strict=True), (x[-1], 0.0)]
        self._figure.add_artist(Polygon(outline, gid=kind, transform=self._place))

    def dots(self, kind: str, x: Sequence[float], y: Sequence[float]) -> None:
        """As one path of strokes without length, whose round caps are the dots: a fifth of the size of markers."""
        self.line(kind, *([each for value in values for each in (value, value, math.nan)] for values in (x, y)))

    def text(self, kind: str, x: float, y: float, text: str, align: Literal["left", "center", "right"]) -> None:
        self._figure.text(x, y, text, gid=kind, horizontalalignment=align, transform=self._place)

    def svg(self, description: str) -> Markup:
        drawn = io.StringIO()
        FigureCanvasSVG(self._figure).print_svg(drawn)  # type: ignore[no-untyped-call]
        box = "0 0 {} {}".format(*self._size)
        root = ElementTree.Element("svg", {"class": "plot", "viewBox": box, "role": "img", "aria-label": description})
        for group in ElementTree.fromstring(drawn.getvalue()).iterfind("{*}g/{*}g"):
            for part in group:
                root.append(_bare(part, group.attrib["id"]))
        return Markup(ElementTree.tostring(root, encoding="unicode"))


def _bare(part: ElementTree.Element, kind: str) -> ElementTree.Element:
    """Without its inline style, which the Content-Security-Policy forbids."""
    kept = {key: _LONG_FRACTION.sub(r"\1", " ".join(part.attrib[key].split())) for key in "dxy" if key in part.attrib}
    if anchor := _ANCHOR.search(part.get("style", "")):
        kept["text-anchor"] = anchor[1]
    bare = ElementTree.Element(part.tag.rpartition("}")[2], {"class": kind} | kept)
    bare.text = part.text
    return bare
