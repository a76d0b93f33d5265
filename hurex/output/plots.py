"""Drawing a result's plot, and saving it."""

from __future__ import annotations

import io
from pathlib import Path

from matplotlib.figure import Figure

from hurex.command_line import as_flag
from hurex.errors import UsageError
from hurex.files import PathLike, replacing
from hurex.messages import worded
from hurex.notices import labelled
from hurex.output.display import view_of
from hurex.output.figures import StyledFigure, style
from hurex.result import Result


def check_path(path: PathLike) -> str:
    """Returns the format that a plot's file name asks for, such as "png". Any other is refused."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise UsageError(f"A plot's name must end in .png, .svg or .pdf; {path} does not.")
    return kind


def draw(result: Result, path: PathLike | None = None, name: str | None = None) -> Figure:
    """Draws a result with its doubts as footnotes, and saves the figure if there is a `path`.

    The drawing is done by a view, a module of `hurex.output.views`. `name` chooses one other than
    the result's own, such as "funnel".
    """
    view = view_of(result, name)
    if not hasattr(view, "plot"):
        raise UsageError("This result has no plot.")
    with style():
        figure = StyledFigure()
        title = view.plot(result, figure)
        if result.synthetic:
            title = f"SYNTHETIC DATA: {title}"
        figure.suptitle(title, fontweight="bold")
        figure.add_footnotes([worded(labelled(each), as_flag) for each in result.doubts])
    if path is not None:
        kind = check_path(path)
        with replacing(path) as scratch:
            figure.savefig(scratch, format=kind)
    return figure


def as_svg(figure: Figure) -> bytes:
    """A figure as SVG, which keeps its labels as text, so the reader's fonts show every script."""
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
    )
    return buffer.getvalue()
