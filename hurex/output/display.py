"""Finding a result's view, and laying the result out with it."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from types import ModuleType

from hurex.output.blocks import Block, Text
from hurex.result import SYNTHETIC_NOTICE, Result


def view_of(result: Result, name: str | None = None) -> ModuleType:
    """The module with `blocks(result)` and, if there is a plot, `plot(result, figure)`."""
    return importlib.import_module(f"hurex.output.views.{name or result.view}")


def blocks_of(result: Result) -> list[Block]:
    return scoped(view_of(result).blocks(result), result)


def scoped(blocks: Iterable[Block], result: Result) -> list[Block]:
    """With the line on what the figures are about."""
    return [*blocks, Text(result.scope)] if result.scope else list(blocks)


def lead_of(result: Result) -> str:
    """The answer in a sentence, if the view has one."""
    view = view_of(result)
    return view.lead(result) if hasattr(view, "lead") else ""


def with_notices(result: Result, notices: bool = True) -> list[Block]:
    """The answer comes first, as on a page of the app."""
    blocks, lead = blocks_of(result), lead_of(result)
    if lead:
        blocks = [Text(lead), *(block for block in blocks if block != Text(lead))]
    if result.synthetic:
        blocks.insert(0, Text(SYNTHETIC_NOTICE))
    if notices:
        blocks += [Text(f"Note: {text}") for text in result.notices if text != SYNTHETIC_NOTICE]
    return blocks
