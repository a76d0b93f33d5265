"""Which encoding a text file has. A legacy one is chardetng's guess."""

from __future__ import annotations

import codecs
import itertools
import re
from pathlib import Path

import chardetng_py

from hurex.errors import UsageError, refuse
from hurex.messages import Message
from hurex.notices import Notice, note

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
}
_BYTE_ORDER_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_AS_ON_WINDOWS = {"euc_kr": "cp949", "shift_jis": "cp932", "big5": "cp950"}
"""chardetng's names are the web's, where these stand for Windows' wider code pages."""
_BLOCK, _SAMPLED_LINES = 1 << 22, 2_000


def detect(path: Path, requested: str | None) -> tuple[str, list[Notice]]:
    """A file's encoding, and a notice if that was guessed. The whole file is checked against it.

    A byte order mark overrules the `requested` encoding. With neither, UTF-8 is tried first.
    """
    with path.open("rb") as file:
        start = file.read(4096)
    stated = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), requested
    )
    if not stated and b"\0" in start:
        message = Message(
            "it is not a table, or is UTF-16 without its mark. Export it as CSV or xlsx, "
            "or set {option.encoding} to utf-16-le or utf-16-be."
        )
        raise refuse(path.name, message)
    encoding = stated or "utf-8"
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        raise UsageError(
            f'"{requested}" is not an encoding. Try utf-8, utf-16, cp1252 or cp949.'
        ) from None
    if (line := _first_bad_line(path, encoding)) is None:
        return encoding, []
    if not stated and (guessed := _guess_legacy_encoding(path)):
        return guessed
    message = Message(
        "this line is not {name} text. Save as UTF-8, or set {option.encoding}.", name=encoding
    )
    raise refuse(path.name, message, row=line)


def _guess_legacy_encoding(path: Path) -> tuple[str, list[Notice]] | None:
    """Guesses the encoding of a file that is not UTF-8, from its lines that go beyond ASCII.

    Returns the guess with a notice of it; or None if the guess does not fit the whole file, or if
    the file is only damaged UTF-8.
    """
    with path.open("rb") as file:
        lines = itertools.filterfalse(bytes.isascii, file)
        sample = b"".join(each[:100_000] for each in itertools.islice(lines, _SAMPLED_LINES))
    guess = codecs.lookup(chardetng_py.detect(sample)).name
    guess = _AS_ON_WINDOWS.get(guess, guess)
    if _is_damaged_utf8(sample) or _first_bad_line(path, guess) is not None:
        return None
    cells = re.split(r'[,;\t|"\r\n]', sample.decode(guess, "replace"))
    notice = note(
        "encoding_guessed",
        "read as {encoding}, a guess, which gives {example:quote}. If that is wrong, "
        "use {option.encoding}, such as cp1250, cp1252 or cp949.",
        encoding=guess,
        example=next(cell for cell in cells if not cell.isascii()).strip()[:30],
    )
    return guess, [notice.about(path.name)]


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether over two thirds of the bytes beyond ASCII are valid UTF-8.

    Any legacy encoding would then garble the greater part, which is sound.
    """
    faulty = len(data) - len(data.decode("utf-8", "ignore").encode())
    return 3 * faulty < len(re.findall(rb"[\x80-\xff]", data))


def _first_bad_line(path: Path, encoding: str) -> int | None:
    """The number of the first line that is not text in this encoding, if there is one."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with path.open("rb") as file:
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            # `error.object` is the bytes last read, and `error.start` the fault's place in them.
            block_start = file.tell() - len(getattr(error, "object", b""))
            fault_at = block_start + getattr(error, "start", 0)
            file.seek(0)
            sizes = (min(_BLOCK, fault_at - start) for start in range(0, fault_at, _BLOCK))
            return 1 + sum(file.read(size).count(b"\n") for size in sizes)
    return None
