"""How typed names are matched, and what to suggest when they match nothing."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache

from hurex.errors import UsageError

NOT_RECORDED = "not recorded"

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
# Punctuation that carries meaning stays, or "<5" would equal ">5", "1.5" "15" and "A-" "A".
_MEANINGFUL = re.compile(
    r"[^\W_]|[<>=+%~]|(?<=\d)[\W_](?=\d)|(?<!\w)[-.](?=\d)|(?<=\w)-+$|(?<=\()-(?=\))"
)
_GRADES = re.compile(r"[*!?#†‡§′″]|'$")
_INVISIBLE = re.compile("[\u034f\u115f\u1160\u3164\uffa0\ufe00-\ufe0f]")


@cache
def _plain_letter(letter: str) -> str:
    """Nothing for an invisible letter, and the ordinary form of a wide or narrow one."""
    if unicodedata.category(letter) == "Cf" or _INVISIBLE.match(letter):
        return ""
    # Only width: the rest of NFKC would make "10²" equal "102".
    other_width = unicodedata.decomposition(letter).startswith(("<wide>", "<narrow>", "<noBreak>"))
    return unicodedata.normalize("NFKC", letter) if other_width else letter


def plain(text: str) -> str:
    """Text as it looks: in one Unicode form and width, without what cannot be seen.

    Two ids are the same if this is. Names, levels and files build on it.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", "".join(map(_plain_letter, text)))
    return " ".join(text.split())


@lru_cache(maxsize=10_000)
def key(text: str) -> str:
    """What remains of a name without its case, spacing, punctuation and dash style."""
    text = _DASHES.sub("-", plain(text)).casefold()
    text = re.sub(r"(?<=\d) ?- ?(?=\d)", "-", text)
    if not text.isascii():
        # Marks are vowels in Indic and Thai scripts, and symbols such as arrows carry meaning,
        # though neither is a word character to re.
        text = "".join(
            f"m{ord(c):x}" if c > "~" and unicodedata.category(c)[0] in "MS" else c for c in text
        )
    return "".join(_MEANINGFUL.findall(text)) or text


def level_key(text: str) -> str:
    """Like `key`, but it keeps marks such as * and ?: a grade of A* is not a grade of A."""
    return key(text) + "".join(_GRADES.findall(plain(text)))


@lru_cache(maxsize=10_000)
def file_key(name: str) -> str:
    """A file's name without its case, which Windows and macOS ignore."""
    return plain(name).casefold()


def code_key(text: str) -> str:
    """Returns the form in which the codes of a mapping, such as SAT for success, are compared.

    Case is ignored and "1.0" equals "1", but punctuation stays: SAT* is not SAT.
    """
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", plain(text).casefold())


def spelling(spellings: Iterable[str]) -> str:
    """Picks one of several spellings of a name, the same whatever their order.

    Lower case is preferred, then mixed case, then capitals.
    """
    return max(spellings, key=lambda text: (text.islower(), not text.isupper(), text))


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal or XML."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def storable(name: str) -> str:
    """A file's name that is not valid Unicode, with its stray bytes spelled out."""
    return name.encode("utf-8", "backslashreplace").decode()


def quote(text: str) -> str:
    """A user's text for a message: in quotes, on one line, and cut to 80 letters."""
    text = " ".join(text.splitlines())
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'


def listed(names: Iterable[str], most: int = 30) -> str:
    """Names with commas between them. Those beyond `most` become "and 3 more"."""
    items = list(names)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def plural(count: float, noun: str, many: str = "") -> str:
    """A count with its noun, such as "3 errors". `many` is an irregular plural."""
    return f"{count:,.0f} {noun if count == 1 else many or noun + 's'}"


def near(text: str, choices: Iterable[str], cutoff: float = 0.7) -> list[str]:
    """Returns up to six choices that resemble `text`, for a suggestion.

    A nearly exact match is returned alone. Otherwise the choices that contain the text come first,
    and then those whose similarity to it (difflib's ratio, 0 to 1) is at least `cutoff`.
    """
    keyed = {key(choice): choice for choice in choices}
    wanted = key(text)[:200]
    close = difflib.get_close_matches(wanted, keyed, n=3, cutoff=cutoff)
    if close and difflib.SequenceMatcher(None, wanted, close[0]).ratio() > 0.9:
        return [keyed[close[0]]]
    containing = [k for k in keyed if len(wanted) > 2 and wanted in k]
    return [keyed[k] for k in dict.fromkeys(containing + close)][:6]


def hint(text: str, choices: Iterable[str]) -> str:
    """A sentence that offers the near matches, or else all valid names."""
    choices = list(choices)
    if matches := near(text, choices):
        return f"Did you mean {' or '.join(map(quote, matches))}?"
    return f"Choose from: {listed(choices)}." if choices else "There are none to choose from."


def pick(text: str, choices: Iterable[str], what: str) -> str:
    """The choice that `text` names, whatever its case and punctuation. `what` is their kind."""
    choices = list(choices)
    if text in choices:
        return text
    for rule in (level_key, key):
        for choice in choices:
            if rule(choice) == rule(text):
                return choice
    # `what` may refer to an option, which an f-string would fix in one wording.
    raise UsageError(f"{quote(text)} is not a known " + what + f". {hint(text, choices)}")


def as_list(value: str | Iterable[str] | None) -> list[str]:
    """An argument that may be one name, several or none, as a list."""
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def split_names(value: str | Iterable[str] | None, known: Iterable[str]) -> list[str]:
    """Like `as_list`, and splits "a,b" unless a known name holds that comma."""
    names_with_comma = {key(name) for name in known if "," in name}
    parts = (
        [text] if key(text) in names_with_comma else text.split(",") for text in as_list(value)
    )
    return [name.strip() for names in parts for name in names if name.strip()]


def parse_pairs(texts: str | Iterable[str], what: str) -> dict[str, str]:
    """A dict from texts such as "stress=high,complexity=low". `what` names them in errors."""
    pairs: dict[str, str] = {}
    for text in as_list(texts):
        # A comma separates pairs only if "name=" follows, so a value may hold commas.
        for pair in re.split(r",(?=[^,=]+=)", text):
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not (name and equals):
                raise UsageError(what + f" takes name=value; {quote(pair)} is not that.")
            if key(name) in map(key, pairs):
                raise UsageError(what + f" gives {name} twice. Keep one.")
            pairs[name] = value
    return pairs


def by_numbers(text: str) -> list[str]:
    """A key for sorting, by which step 4.10 follows 4.9."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
