"""How people label a row or column of totals."""

from __future__ import annotations

import re

TOTAL_WORD = r"(?:(?:grand|sub)\W?)?totals?|[합총소]\s?계"

# "A Total" is Excel's subtotal, while "Total loss of power" is a name like any other.
TOTAL = re.compile(rf"(?:{TOTAL_WORD}|sum)\W*(?:\(.*\))?|.+ (?:{TOTAL_WORD})", re.IGNORECASE)
