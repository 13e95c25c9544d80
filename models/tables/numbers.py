"""Numbers as people write them. What a comma or a point means is settled by the file."""

import math
import re
from collections.abc import Iterable

from models.tables.text import Exact

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"})
_SPACES = "[ \u00a0\u202f\u2009'’]"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:{_SPACES}[0-9]{{3}})+)"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}")


PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    if isinstance(cell, Exact):
        return dict.fromkeys(PATTERNS, float(cell))
    found = {}
    for mark, pattern in PATTERNS.items():
        if pattern.fullmatch(cell):
            bare = re.sub(f"{_SPACES}|[{',' if mark == '.' else '.'}]", "", cell)
            value = float(bare.replace(",", ".").replace("−", "-"))
            if math.isfinite(value):
                found[mark] = value
    return found


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that more of these cells prove, or None if they leave it open."""
    votes = dict.fromkeys(PATTERNS, 0)
    for cell in cells:
        if ("," in cell or "." in cell) and len(marks := readings(cell)) == 1:
            votes[next(iter(marks))] += 1
            if abs(votes["."] - votes[","]) > 50:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
