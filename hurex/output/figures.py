"""One visual style for all plots, and the parts that they share.

Most plots have one labelled row for each estimate. A table's column `place` is the position of each
estimate's row on the y axis, and `lower` and `upper` are the limits of its interval.
"""

from __future__ import annotations

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import printable

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"
PALETTE = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
WIDTH = 8.0
MAX_ROWS = 150
_CAUTION, _MOST_FOOTNOTES = "#8a1f15", 12
_FOOTNOTE_LETTERS_AN_INCH, _FOOTNOTE_LINE_INCHES = 15, 0.14
_FALLBACK_FONTS = (
    *("Malgun Gothic", "Apple SD Gothic Neo", "Noto Sans CJK KR", "Noto Sans CJK JP"),
    *("Noto Sans KR", "NanumGothic", "Microsoft YaHei", "Yu Gothic"),
)


@cache
def _settings() -> dict[Any, Any]:
    """Matplotlib's settings for hurex's style, with the installed fonts for East Asian scripts."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": [
            "DejaVu Sans",
            *(name for name in _FALLBACK_FONTS if name in installed),
            "sans-serif",
        ],
        "font.size": 9,
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.axisbelow": True,
        "grid.color": "#e3e3e3",
        "legend.frameon": False,
        "savefig.dpi": 150,
        "svg.fonttype": "none",
        "svg.hashsalt": "hurex",
    }


@contextmanager
def style() -> Iterator[None]:
    """Applies hurex's style to all that is drawn within it."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with mpl.rc_context(_settings()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """Keeps the style when it is drawn later, and shows itself in a notebook without pyplot."""

    def __init__(self) -> None:
        super().__init__(figsize=(WIDTH, 4.5), layout="constrained")

    def add_footnotes(self, texts: Sequence[str]) -> None:
        """Adds text below the plot and its legend. The figure grows to make room."""
        width, height = self.get_size_inches()
        letters_per_line = int(width * _FOOTNOTE_LETTERS_AN_INCH)
        shown = texts[:_MOST_FOOTNOTES]
        lines = [
            line for text in shown for line in textwrap.wrap(printable(text), letters_per_line)
        ]
        if rest := len(texts) - len(shown):
            lines.append(f"The result has {rest} more of these.")
        if not lines:
            return
        added_inches = _FOOTNOTE_LINE_INCHES * len(lines) + 0.1
        footnote_share = added_inches / (height + added_inches)
        self.set_figheight(height + added_inches)
        # The layout leaves no room for a legend that has been moved, so that is kept free here.
        bottom = footnote_share
        for each in self.legends:
            each.set_bbox_to_anchor((0, footnote_share, 1, 1 - footnote_share))
            bottom = (each.get_window_extent().y1 + 4) / self.bbox.height
        self.set_layout_engine("constrained", rect=(0, bottom, 1, 1 - bottom))
        self.text(0.01, footnote_share, "\n".join(lines), va="top", fontsize=8, color=_CAUTION)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Saves the figure in hurex's style."""
        with style():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def missing_glyphs(figure: Figure) -> bool:
    """Whether some label needs a font that this computer lacks."""
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[n])))
        for n in _settings()["font.family"]
    ]
    non_ascii = {c for text in figure.findobj(mpl.text.Text) for c in text.get_text() if c > "~"}
    # A font gives the index 0 for a letter that it lacks.
    return any(not any(font.get_char_index(ord(c)) for font in fonts) for c in non_ascii)


def label(text: str, most: int = 58) -> str:
    """A user's text as a label: on one line, and cut in the middle to `most` letters."""
    text = " ".join(printable(text).split())
    # Hangul and other wide letters take about twice the room.
    most = most if all(c < "\u1100" for c in text) else most * 2 // 3
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def wrapped(text: str, width: int = 90) -> str:
    """A text on about three lines of this width at most."""
    return textwrap.fill(label(text, 3 * width), width)


def rows_axes(axes: Axes, labels: Sequence[str], bold: Sequence[int] = ()) -> np.ndarray:
    """Sets up one row for each label, the first on top, and returns their y positions.

    `bold` has the indices of the labels to print in bold.
    """
    if not labels:
        raise UsageError("There is nothing to plot: no estimate matches the request.")
    if len(labels) > MAX_ROWS:
        raise UsageError(
            Message(
                "{rows} rows are too many to plot. Narrow them with {option.task}.",
                rows=len(labels),
            )
        )
    places = np.arange(len(labels))
    axes.set_yticks(places, [label(text) for text in labels])
    for place in bold:
        axes.get_yticklabels()[place].set_fontweight("bold")
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return places


def height_for(rows: int, panels: int = 1) -> float:
    """A figure's height in inches, for so many labelled rows and panels."""
    return 1.0 + 0.6 * panels + 0.21 * rows


def log_axis(
    axes: Axes, values: ArrayLike, which: str = "x", probability: bool = True
) -> tuple[float, float]:
    """Sets a log scale over whole decades that holds every positive value. Returns its limits.

    `which` is the axis, "x" or "y". It stays within 1E-12 and 1E12. For a `probability`, it ends
    just above 1 at most.
    """
    shown = np.asarray(values, float).ravel()
    shown = shown[np.isfinite(shown) & (shown > 0)]
    # The limits as powers of ten. The margin of 0.02 keeps a value off the very edge.
    low = math.floor(math.log10(shown.min()) - 0.02) if len(shown) else -3
    high = math.ceil(math.log10(shown.max()) + 0.02) if len(shown) else 0
    low, high = max(low, -12), min(high, 0 if probability else 12)
    limits = (10.0 ** min(low, high - 1), 10.0**high * (1.15 if probability else 1))
    axis = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}scale": "log", f"{which}lim": limits})
    axis.set_major_locator(ticker.LogLocator(numticks=9))
    axis.set_major_formatter(lambda value, _: _decade(value, probability))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.grid(True)
    return limits


def _decade(value: float, probability: bool) -> str:
    """The label of a tick at a power of ten: "1E-3" for a probability, and "0.001" for a ratio."""
    power = round(math.log10(value))
    return f"{value:g}" if power == 0 or (abs(power) < 4 and not probability) else f"1E{power}"


def legend(figure: Figure, columns: int = 3) -> None:
    """One legend below the figure, for the labels of all its panels."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def nothing(axes: Axes, reason: str, title: str) -> str:
    """Draws the reason why there is nothing to plot, and returns the plot's title."""
    axes.axis("off")
    axes.text(0.5, 0.5, reason, ha="center")
    return title


def ratio_axis(axes: Axes, values: ArrayLike) -> None:
    """A log axis for these ratios, with a line at 1."""
    log_axis(axes, [0.5, 2, *np.asarray(values, float).ravel()], probability=False)
    axes.axvline(1, color=GREY, linewidth=0.8)


def spans(axes: Axes, rows: pd.DataFrame, colour: str) -> None:
    """Draws each row's interval as a horizontal line. An arrow marks an end beyond the axis."""
    left, right = axes.get_xlim()
    lower, upper = rows["lower"].clip(left, right), rows["upper"].clip(left, right)
    axes.hlines(rows["place"], lower, upper, colour, linewidth=1.2)
    for beyond, edge, arrow in (
        (rows["lower"] < left, left, "<"),
        (rows["upper"] > right, right, ">"),
    ):
        if len(places := rows["place"][beyond]):
            axes.plot([edge] * len(places), places, arrow, color=colour, ms=4, clip_on=False)


def intervals(
    axes: Axes, rows: pd.DataFrame, value: str, colour: str, marker: str, name: str
) -> None:
    """Draws each row's interval, with a marker at its estimate.

    `value` names the column of the estimates, and `name` is their label in the legend.
    """
    if len(rows):
        spans(axes, rows, colour)
        axes.plot(rows[value], rows["place"], marker, color=colour, markersize=5, label=name)


def violins(axes: Axes, samples: dict[str, tuple[np.ndarray, np.ndarray | None]]) -> None:
    """Draws each sample of HEPs as a violin on a log scale, with its quartiles.

    `samples` maps a label to (HEPs, weights), where weights of None are equal. A violin's outline
    is a smoothed histogram with bins of equal width on the log scale.
    """
    from scipy.ndimage import gaussian_filter1d

    shares = [0.0005, 0.25, 0.5, 0.75, 0.9995]  # the outer two only set the range of the axis
    all_quantiles = [
        np.quantile(v, shares, weights=w, method="inverted_cdf") for v, w in samples.values()
    ]
    bottom, _ = log_axis(axes, [*np.ravel(all_quantiles), 1], "y")
    edges = np.geomspace(bottom, 1, 300)
    for position, ((values, weights), quantiles) in enumerate(
        zip(samples.values(), all_quantiles, strict=True)
    ):
        histogram = np.histogram(values.clip(bottom, 1), edges, weights=weights)[0].astype(float)
        half_width = gaussian_filter1d(histogram, sigma=5)
        half_width *= 0.42 / half_width.max()
        colour = PALETTE[position % len(PALETTE)]
        axes.fill_betweenx(
            edges[1:], position - half_width, position + half_width, color=colour, alpha=0.6, lw=0
        )
        _, low, median, high, _ = quantiles
        axes.vlines(position, low, high, "black", linewidth=4, label="Middle half")
        axes.plot(position, median, "o", color="black", mfc="white", markersize=6, label="Median")
    axes.set_xticks(range(len(samples)), list(samples))
    axes.set(ylabel="HEP", xlim=(-0.6, len(samples) - 0.4))
