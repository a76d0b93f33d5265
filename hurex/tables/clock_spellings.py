"""The many ways of writing a time of day, as one: `2025-03-24 9:05:30.250 PM`."""

from __future__ import annotations

import re

import pyarrow as pa
import pyarrow.compute as pc

# The markers of languages in which programs write a clock of 12 hours.
_BEFORE_NOON = (
    r"a\.? ?m\.?|오전|午前|上午|凌晨|早上|vorm\.?|π\.?μ\.?|ÖÖ|ص|ق\.?ظ\.?|SA|PG|fm|dop\.|de\."
    r"|ap\.|ДП|पूर्वाह्न"
)
_AFTER_NOON = (
    r"p\.? ?m\.?|오후|午後|下午|晚上|nachm\.?|μ\.?μ\.?|ÖS|م|ب\.?ظ\.?|CH|PTG|em|odp\.|du\.|ip\.|ПП"
    "|अपराह्न"
)
_TIME = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?"
_DAY = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
# Patterns and their replacements, in the syntax that Python and Arrow share.
_RULES = [
    ("[\u00a0\u202f]", " "),
    (r"(\d+) ?[시時时] ?(\d+) ?[분分] ?(\d+(?:\.\d+)?) ?[초秒]", r"\1:\2:\3"),
    (r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (rf"^({_DAY})[ T_-](\d\d?)[.-](\d\d)[.-](\d\d)", r"\1 \2:\3:\4"),
    (rf"^({_DAY})[-/_:@](\d\d?:\d\d)", r"\1 \2"),
    (r"(\d:\d\d:\d\d):(\d{3,})", r"\1.\2"),
    (r"(\d) ?(?:GMT|UTC) ?([+-]\d\d)", r"\1\2"),
    (r"(\d) ?GMT$", r"\1Z"),
]
for _words, _half in ((_BEFORE_NOON, "AM"), (_AFTER_NOON, "PM")):
    _RULES += [
        (rf"(?i)(^|[ \d.일日])(?:{_words}) ?({_TIME})", rf"\1 \2 {_half}"),
        (rf"(?i)({_TIME}) ?(?:{_words})$", rf"\1 {_half}"),
    ]
_RULES += [(" +", " "), ("^ ", "")]


def respelled(text: str) -> str:
    """The text with any time of day in it written in the one standard way."""
    for pattern, replacement in _RULES:
        text = re.sub(pattern, replacement, text)
    return text


def all_respelled(texts: pa.Array) -> pa.Array:
    """Applies `respelled` to a whole array of texts at once."""
    for pattern, replacement in _RULES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts
