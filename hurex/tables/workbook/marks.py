"""What a sheet shows besides its values. Each format finds these, and `sheet` acts on them."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, field

from hurex.tables.table import MAX_COLUMNS

MAX_CELLS = 50_000_000
SPRAWL = "it has a stray cell far from its table. Delete that, or export the sheet as CSV."
HUGE_TIME = "a number is too large for its date or time format. Format it as a number or text."

Cell = tuple[int, int]
"""Row and column, from 0."""
Span = tuple[Cell, Cell]

_PIECE = re.compile(r'"([^"]*)"|\\(.)|_.|\*.|\[[^\]]*\]|(.)', re.DOTALL)


@dataclass
class Marks:
    """The merged, hidden, struck and faulty cells of one sheet, and its number formats."""

    merges: list[Span] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    struck: set[Cell] = field(default_factory=set)
    errors: set[Cell] = field(default_factory=set)
    uncalculated: set[Cell] = field(default_factory=set)
    doubtful: set[Cell] = field(default_factory=set)
    """Formulas whose 0 may never have been calculated."""
    shown: dict[Cell, str] = field(default_factory=dict)
    """Numbers that their format shows otherwise, such as 007 and 1.10."""
    durations: dict[Cell, dt.timedelta] = field(default_factory=dict)
    """The durations that Calamine gives only as text."""
    refusal: str | None = None
    """Why the sheet cannot be read at all."""
    unknown: bool = False
    """The format's library could not read the marks."""

    def show(self, cell: Cell, value: float, code: str) -> None:
        """Records how a cell's number is shown by its format `code`, unless that would round it."""
        if text := formatted(value, code):
            self.shown[cell] = text


def too_large(height: int, width: int) -> str | None:
    """Why a sheet of this size cannot be read, or None if it can."""
    if width > MAX_COLUMNS:
        return f"it has too many columns: the limit is {MAX_COLUMNS:,}. Remove unused ones."
    return SPRAWL if height * width > MAX_CELLS else None


def _format_pieces(code: str) -> list[tuple[str, bool]]:
    """The first section of a number format: each piece, and whether it is literal text."""
    pieces = []
    for quoted, escaped, bare in _PIECE.findall(code):
        if bare == ";":
            break
        pieces.append((quoted or escaped or bare, not bare or bare in " -/:()+$"))
    return pieces


def adds_text(code: str) -> bool:
    """Whether an Excel number format may pad a number with zeros, or put text around it.

    "000", "0.00" and "(0)" do. A bare "0", "#" or "General" does not, and formats with other signs
    than 0, # and a point, such as dates and percentages, do not count.
    """
    pieces = _format_pieces(code)
    signs = "".join(text for text, literal in pieces if not literal)
    if signs.casefold() == "general":
        signs = "#"
    if not re.fullmatch(r"[#0]+(\.[#0]*)?", signs):
        return False
    return signs not in ("0", "#") or any(text for text, literal in pieces if literal)


def formatted(value: float, code: str) -> str | None:
    """A number as a format that `adds_text` shows it. None if negative, or if that would round."""
    text = f"{value:.15g}"
    if not re.fullmatch(r"[\d.]+", text):
        return None
    whole, _, decimals = text.partition(".")
    pieces = _format_pieces(re.sub("(?i)general", "0.###############", code))
    point = next((i for i, piece in enumerate(pieces) if piece == (".", False)), len(pieces))
    # A slot is a 0 or a # of the format, which takes one digit. Unfilled, only the 0 shows.
    slots = [i for i, (_, is_literal) in enumerate(pieces) if not is_literal]
    whole_slots, decimal_slots = [i for i in slots if i < point], [i for i in slots if i > point]
    if len(decimals) > len(decimal_slots):
        return None
    output = [piece if is_literal else piece.replace("#", "") for piece, is_literal in pieces]
    for slot, digit in zip(reversed(whole_slots), reversed(whole), strict=False):
        output[slot] = digit
    for slot, digit in zip(decimal_slots, decimals, strict=False):
        output[slot] = digit
    surplus_digits = whole[: -len(whole_slots)]
    output[whole_slots[0]] = surplus_digits + output[whole_slots[0]]
    if point < len(pieces) and not any(output[slot] for slot in decimal_slots):
        output[point] = ""
    return "".join(output)
