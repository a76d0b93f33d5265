"""Finding a result's view, and laying the result out with it.

A view is the module of `hurex.output.views` that lays out one kind of result as blocks: headings,
paragraphs and tables. A result's scope is a line on the crews and scenarios behind its figures. Its
doubts are the notices that change how those figures may be used.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from types import ModuleType

from hurex.notices import SYNTHETIC, Notice, labelled
from hurex.output.blocks import Block, Text
from hurex.result import Result


def view_of(result: Result, name: str | None = None) -> ModuleType:
    """The result's view, or the view called `name`.

    It has `blocks(result)`, and may have `lead(result)` and `plot(result, figure)`.
    """
    return importlib.import_module(f"hurex.output.views.{name or result.view}")


def blocks_of(result: Result) -> list[Block]:
    """A result's tables and text as its view lays them out, with its scope."""
    return scoped(view_of(result).blocks(result), result)


def scoped(blocks: Iterable[Block], result: Result) -> list[Block]:
    """The blocks, followed by the result's scope if it has one."""
    return [*blocks, Text(result.scope)] if result.scope else list(blocks)


def lead_of(result: Result) -> str:
    """The result's main finding in a sentence or two. It is empty if the view gives none."""
    view = view_of(result)
    return view.lead(result) if hasattr(view, "lead") else ""


def answer_and_blocks(result: Result) -> list[Block]:
    """A result's blocks, headed by any mark of synthetic data, its main finding and its doubts.

    A view's own paragraph with that finding is dropped, so that it does not appear twice.
    """
    lead = lead_of(result)
    top = [Text(text) for text in (SYNTHETIC if result.synthetic else "", lead) if text]
    top += [Text(labelled(doubt), apart=True) for doubt in result.doubts]
    return [*top, *(block for block in blocks_of(result) if block != Text(lead))]


def notice_blocks(notices: Iterable[Notice]) -> list[Block]:
    """A paragraph for each notice, after a word for its severity."""
    return [Text(labelled(notice)) for notice in notices]
