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
    """Those that the values hold as text."""
    refusal: str | None = None
    """Why the sheet cannot be read at all."""
    unknown: bool = False
    """The format's library could not read these."""

    def show(self, cell: Cell, value: float, code: str) -> None:
        if text := formatted(value, code):
            self.shown[cell] = text


def too_large(height: int, width: int) -> str | None:
    if width > MAX_COLUMNS:
        return f"it has too many columns: the limit is {MAX_COLUMNS:,}. Remove unused ones."
    return SPRAWL if height * width > MAX_CELLS else None


def _pieces(code: str) -> list[tuple[str, bool]]:
    """The first section of a number format: each piece, and whether it is literal text."""
    pieces = []
    for quoted, escaped, bare in _PIECE.findall(code):
        if bare == ";":
            break
        pieces.append((quoted or escaped or bare, not bare or bare in " -/:()+$"))
    return pieces


def adds_text(code: str) -> bool:
    """Whether a number format may pad a number with zeros, or put text around it."""
    pieces = _pieces(code)
    signs = "".join(text for text, literal in pieces if not literal)
    if signs.casefold() == "general":
        signs = "#"
    if not re.fullmatch(r"[#0]+(\.[#0]*)?", signs):
        return False
    return signs not in ("0", "#") or any(text for text, literal in pieces if literal)


def formatted(value: float, code: str) -> str | None:
    """A number from 0 up, as a format that `adds_text` shows it, unless that would round it."""
    text = f"{value:.15g}"
    if not re.fullmatch(r"[\d.]+", text):
        return None
    pieces = _pieces(re.sub("(?i)general", "0.###############", code))
    whole, _, decimals = text.partition(".")
    point = next((i for i, piece in enumerate(pieces) if piece == (".", False)), len(pieces))
    slots = [i for i, (_, literal) in enumerate(pieces) if not literal and i != point]
    before, after = [i for i in slots if i < point], [i for i in slots if i > point]
    if len(decimals) > len(after):
        return None
    shown = [piece if literal else piece.replace("#", "") for piece, literal in pieces]
    for place, digit in (
        *zip(before[::-1], whole[::-1], strict=False),
        *zip(after, decimals, strict=False),
    ):
        shown[place] = digit
    shown[before[0]] = whole[: -len(before)] + shown[before[0]]
    if point < len(pieces) and not any(shown[place] for place in after):
        shown[point] = ""
    return "".join(shown)
