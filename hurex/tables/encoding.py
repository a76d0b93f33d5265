"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from hurex.errors import UsageError, refuse
from hurex.names import quote

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LIKELY = ("cp949", "gbk", "cp1251", "cp932", "cp1252", "cp1250", "big5", "cp1253")
_BLOCK = 1 << 22


def detect(path: Path, given: str | None) -> tuple[str, list[str]]:
    """The encoding, and a notice if it was guessed. The whole file is checked against it."""
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = next((name for bom, name in _BOMS if start.startswith(bom)), None)
    if given and not encoding:
        try:
            "".encode(given)
        except (LookupError, ValueError):
            raise UsageError(
                f'"{given}" is not an encoding. Try utf-8, utf-16, cp1252 or cp949.'
            ) from None
        encoding = given
    if not encoding and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise refuse(path.name, "it is not a table. Export it as CSV or xlsx.")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    line = _first_bad_line(path, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8", []
    if not encoding and (guess := _guess(path)) and _first_bad_line(path, guess) is None:
        return guess, [f"{path.name}: {_doubts(path, guess)}"]
    message = f"this line is not {encoding or 'utf-8'} text. Save as UTF-8, or set --encoding."
    raise refuse(path.name, message, row=line)


def _first_bad_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    with path.open("rb") as file:
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            end = file.tell() - len(getattr(error, "object", b"")) + getattr(error, "start", 0)
            file.seek(0)
            return 1 + sum(
                file.read(min(_BLOCK, end - at)).count(b"\n") for at in range(0, end, _BLOCK)
            )
    return None


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _sample(path: Path) -> bytes:
    """The lines that are not ASCII."""
    lines = []
    with path.open("rb") as file:
        for line in file:
            if not line.isascii():
                lines.append(line[:100_000])
                if len(lines) == 2_000:
                    break
    return b"".join(lines)


def _doubts(path: Path, guess: str) -> str:
    """A few names can be sound text in several encodings, and only their author can tell."""
    sample, readings = _sample(path), dict[str, str]()
    for name in (guess, *_LIKELY):
        text = _decoded(sample, name)
        sound = all(c.isascii() or unicodedata.category(c)[0] in "LPZ" for c in text)
        if text and (sound or name == guess):
            cell = next(c for c in re.split(r'[,;\t|"\r\n]', text) if not c.isascii())
            readings.setdefault(quote(cell.strip()[:30]), name)
    (shown, _), *others = readings.items()
    choices = ", ".join(f"{name} gives {text}" for text, name in others[:4])
    return f"read as {guess}, a guess, which gives {shown}. If that is wrong, use --encoding" + (
        f": {choices}." if choices else "."
    )


def _guess(path: Path) -> str | None:
    """Statistical detection is unreliable on a few names, so the two common cases come first."""
    sample = _sample(path)
    korean = [c for c in _decoded(sample, "cp949") if not c.isascii()]
    # Everyday Hangul has two high bytes; an accent followed by a Latin letter does not.
    hangul = sum("가" <= c <= "힣" and min(c.encode("cp949")) > 0xA0 for c in korean)
    if korean and hangul >= 0.5 * len(korean):
        return "cp949"
    valid = sample.decode("utf-8", "ignore").encode()
    if 2 * len(re.findall(rb"[\x80-\xff]", valid)) > len(re.findall(rb"[\x80-\xff]", sample)):
        return None  # mostly UTF-8, but not all: no single reading is right
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if _decoded(sample, "cp1252") and sum(map(len, runs)) < 2.5 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else None
