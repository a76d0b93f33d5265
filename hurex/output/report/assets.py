"""What the self-contained pages are made of."""

from __future__ import annotations

import base64
from importlib import resources

import jinja2
from markupsafe import Markup

from hurex.errors import UsageError
from hurex.output import html
from hurex.output.blocks import Text
from hurex.result import Result


def asset(name: str) -> str:
    """The text of one of this package's style sheets, scripts or templates."""
    return (resources.files("hurex.output.report") / name).read_text("utf-8")


def template(name: str) -> jinja2.Template:
    """One of this package's templates, which escapes all that it is given."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(shown=html.shown, prose=html.prose)
    return environment.from_string(asset(name))


def embedded(result: Result, description: str) -> Markup:
    """A result's plot as an image within the page, or the reason why it has none.

    `description` is the image's alternative text.
    """
    from hurex.output.plots import as_svg

    try:
        drawing = as_svg(result.plot())
    except UsageError as error:
        return html.render([Text("No plot. " + error.message)])
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()
    return Markup('<figure class="scroll"><img src="{}" alt="{}"></figure>').format(
        source, description
    )
