"""Dates as people write them. Whether the day or the month comes first is settled by the file."""

import datetime
import functools
import re

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_YEAR, _NAME, _FIRST, _SECOND = (
    r"(?P<year>[12]\d{3})",
    r"(?P<name>[a-z]{3,9})\.?",
    r"(?P<first>\d{1,2})",
    r"(?P<second>\d{1,2})",
)
_DAY, _MONTH = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?", r"(?P<month>\d{1,2})"
_TIME = (
    r"(?:(?:[t/]|,? +)(?P<hour>\d{1,2}?):?(?P<minute>\d\d)(?::?(?P<tick>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
)
PATTERNS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_TIME}",
        rf"{_FIRST}[-/.] ?{_SECOND}[-/.] ?{_YEAR}{_TIME}",
        rf"(?:[a-z]+,? )?{_DAY}[- /]?{_NAME}[- /]?{_YEAR}{_TIME}",
        rf"(?:[a-z]+,? )?{_NAME} {_DAY},? {_YEAR}{_TIME}",
        rf"{_NAME}[- ]{_YEAR}",
        rf"{_YEAR}[-/]{_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
    )
]
ORDERS = ("day first", "month first")


@functools.lru_cache(maxsize=2**17)
def readings(cell: str) -> dict[str, datetime.datetime]:
    """The cell's date under each order that can read it. A time zone is dropped."""
    text = cell.lower()
    match = next(filter(None, (pattern.fullmatch(text) for pattern in PATTERNS)), None)
    if match is None:
        return {}
    part = {name: value for name, value in match.groupdict().items() if value}
    if "name" in part:
        named = [number for number, name in enumerate(MONTHS, 1) if name.startswith(part["name"])]
        part["month"] = str(named[0] if named else 0)
    if "first" in part:
        pairs = [(part["second"], part["first"]), (part["first"], part["second"])]
    else:
        pairs = [(part["month"], part.get("day", "1"))] * 2
    hour = int(part.get("hour", 0))
    if "half" in part:
        hour = hour % 12 + 12 * (part["half"] == "pm")
    clock = hour, int(part.get("minute", 0)), int(part.get("tick", 0))
    found = {}
    for order, (month, day) in zip(ORDERS, pairs, strict=True):
        try:
            found[order] = datetime.datetime(int(part["year"]), int(month), int(day), *clock)
        except ValueError:
            continue
    return found
