"""A debrief as a page: the body that the app shows too, and the file to print.

A debrief reviews one simulator run, for its crew. `view` words its sentences.
"""

from __future__ import annotations

from collections.abc import Callable

from markupsafe import Markup

from hurex.files import PathLike, write_text
from hurex.output import html
from hurex.output.blocks import Heading
from hurex.output.display import notice_blocks
from hurex.output.report.assets import asset, embedded, template
from hurex.output.views import debrief as view
from hurex.result import TableRow
from hurex.warehouse.debrief import DebriefResult

TIMELINE = "The run's steps and errors in time"


def _written_notes(row: TableRow) -> Markup:
    """The HTML under one error: what the observer wrote, and the agreed cause and action."""
    return html.render(view.notes(row))


def body(
    result: DebriefResult, timeline: Markup, notes: Callable[[TableRow], Markup] = _written_notes
) -> Markup:
    """A debrief's content as HTML, for the page to print and for the app.

    `timeline` is the HTML of the run's plot. `notes` takes an error's row of the result's table,
    and returns the HTML to put under that error.
    """
    closing = Markup("\n").join(
        Markup("<h2>{}</h2>").format(each.text)
        if isinstance(each, Heading)
        else html.render([each])
        for each in view.closing(result)
    )
    return Markup(
        template("debrief-body.html").render(
            result=result, view=view, timeline=timeline, notes=notes, closing=closing
        )
    )


def write(result: DebriefResult, path: PathLike) -> None:
    """Saves a debrief as one page to print."""
    timeline = embedded(result, TIMELINE)
    doubts = html.render(notice_blocks(result.doubts))
    page = template("debrief.html").render(
        result=result,
        view=view,
        body=doubts + body(result, timeline) + html.notices(result),
        style=Markup(asset("report.css")),
    )
    write_text(path, page)
