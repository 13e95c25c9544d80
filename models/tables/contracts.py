"""The days of delivery that a contract's code stands for, such as `Q1-25` or `ENOMNOV-24`."""

import datetime
import functools
import re
from typing import NamedTuple

from models.tables import words

_YEAR = r"(?P<year>(?:19|20)\d\d|\d\d)"
_AND = r"[-_ /.']*"
_NAME = "|".join(sorted(words.MONTHS, key=len, reverse=True))
_QUARTER = r"(?:q|(?<![a-z])(?:quarter|quartal|kvartal|trimestre|qtr|kv|t|k))[- ]?0?(?P<n>[1-4])"
_WEEK = r"(?:w|(?<![a-z])(?:week|woche|wk|uke|uge|vecka|semaine|semana))[- ]?(?P<n>\d\d?)"
_LONG = r"(?P<year>(?:19|20)\d\d)"
# The first that fits is taken. Text may stand before it, and words after it.
_FORMS = [
    (kind, re.compile(rf"(?P<before>.*?){pattern}(?P<after>(?:[-_ ]+[a-z(][a-z()]*)*)"))
    for kind, pattern in (
        (
            "months",
            rf"(?P<first>{_NAME}){_AND}(?:\d\d|\d{{4}})?-{_AND}(?P<name>{_NAME}){_AND}{_YEAR}",
        ),
        ("month", rf"(?P<name>{_NAME}){_AND}{_YEAR}"),
        ("quarter", rf"{_QUARTER}{_AND}{_YEAR}"),
        ("quarter", rf"(?<!\d)(?P<n>[1-4])\.? ?(?:q|t|quartal|kvartal|kv){_AND}{_YEAR}"),
        ("quarter", rf"{_LONG}{_AND}{_QUARTER}"),
        ("week", rf"{_WEEK}[-_ /]+{_YEAR}"),
        ("week", rf"{_LONG}{_AND}{_WEEK}"),
        ("day", rf"d(?P<n>\d\d)(?P<month>\d\d)-{_YEAR}"),
        ("month", rf"m[- ]?(?P<n>\d\d?)[-_ /]+{_YEAR}"),
        ("month", rf"(?<![\w/.-])(?P<n>\d\d?)[-/.]{_LONG}"),
        ("month", rf"{_LONG}(?:[-/]|-?m)(?P<n>\d\d)"),
        ("half", rf"(?<![a-z])h(?P<n>[12]){_AND}{_YEAR}"),
        ("summer", rf"(?<![a-z])(?:summer|sommer|sum){_AND}{_YEAR}"),
        ("winter", rf"(?<![a-z])(?:winter|vinter|win){_AND}{_YEAR}"),
        ("year", rf"(?:yr|cal|(?<![a-z])(?:c?y|calendar|year|jahr|ar|annee|ano|rok)){_AND}{_YEAR}"),
        ("year", rf"(?<![\w/.-]){_LONG}"),
    )
]
_MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_OTHER = re.compile(r"\b(gas|weekend|we|fy|gy|spread)\b|(?<![a-z])\d\d?\W*$|\d\d\W*/\W*$|[qh]\d")


class Delivery(NamedTuple):
    start: datetime.date
    end: datetime.date  # the last day
    product: str  # the rest of the code


@functools.lru_cache(maxsize=4096)
def delivery(code: str, traded: int) -> Delivery | None:
    """A year of two digits is the nearest such to the year that it was `traded` in."""
    text = " ".join(words.fold(code[:80]).split())
    for kind, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            before = match["before"]
            if _OTHER.search(before) or any(map(words.month, words.split(match["after"]))):
                return None
            year = int(match["year"])
            year = year if year > 99 else traded - 50 + (year - traded + 50) % 100
            try:
                start, end = _days(kind, year, match.groupdict())
            except ValueError:
                return None
            return Delivery(start, end, f"{before} {match['after']}".strip())
    return None


def _days(kind: str, year: int, part: dict[str, str]) -> tuple[datetime.date, datetime.date]:
    number = words.MONTHS[part["name"]] if "name" in part else int(part.get("n", 1))
    if kind == "day":
        day = datetime.date(year, int(part["month"]), number)
        return day, day
    if kind == "week":
        monday = datetime.date.fromisocalendar(year, number, 1)
        return monday, monday + datetime.timedelta(days=6)
    if kind == "months":
        first = words.MONTHS[part["first"]]
        year, length = year - (first > number), (number - first) % 12 + 1
    elif kind in _MONTHS:
        first, length = (number - 1) * _MONTHS[kind] + 1, _MONTHS[kind]
    else:
        first, length = (4 if kind == "summer" else 10), 6
    years, month = divmod(first - 1 + length, 12)
    after = datetime.date(year + years, month + 1, 1)
    return datetime.date(year, first, 1), after - datetime.timedelta(days=1)
