"""Finding a result's view, and laying the result out with it."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from types import ModuleType

from hurex.notices import SYNTHETIC, Notice, labelled
from hurex.output.blocks import Block, Text
from hurex.result import Result


def view_of(result: Result, name: str | None = None) -> ModuleType:
    """The module with `blocks(result)` and, if there is a plot, `plot(result, figure)`."""
    return importlib.import_module(f"hurex.output.views.{name or result.view}")


def blocks_of(result: Result) -> list[Block]:
    """A result's tables and text as its view lays them out, with its scope."""
    return scoped(view_of(result).blocks(result), result)


def scoped(blocks: Iterable[Block], result: Result) -> list[Block]:
    """The blocks, followed by the line on what the result's figures are about."""
    return [*blocks, Text(result.scope)] if result.scope else list(blocks)


def lead_of(result: Result) -> str:
    """The answer in a sentence, if the view has one."""
    view = view_of(result)
    return view.lead(result) if hasattr(view, "lead") else ""


def with_doubts(result: Result) -> list[Block]:
    """The answer, then the doubts about it, then the rest, as on a page of the app."""
    lead = lead_of(result)
    top = [Text(text) for text in (SYNTHETIC if result.synthetic else "", lead) if text]
    top += [Text(labelled(doubt), apart=True) for doubt in result.doubts]
    return [*top, *(block for block in blocks_of(result) if block != Text(lead))]


def notice_blocks(notices: Iterable[Notice]) -> list[Block]:
    """A paragraph for each notice, after a word for its severity."""
    return [Text(labelled(notice)) for notice in notices]
