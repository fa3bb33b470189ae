"""What a heading says, whatever its casing and joining: a time zone, a start or an end, a unit."""

import re
import unicodedata
import zoneinfo
from collections.abc import Iterable
from functools import lru_cache

_VOCABULARY = """utc gmt cet cest eet eest wet bst est edt ept cst cdt cpt pst pdt ppt aest jst local
    date time stamp timestamp year month day hour hours hr he hb minute minutes interval period delivery settlement
    trading market start starting begin beginning end ending from to
    price prices spot lmp area zone node name id location region point type value
    repeated dst flag sequence intervention load demand total system actual eur usd dkk nok sek gbp mw mwh kwh per
    datum zeit uhrzeit beginn ende"""
"""The words that are recognised where a heading runs them together, as in `settlementdate`."""

_WORD = "|".join(sorted(_VOCABULARY.split(), key=len, reverse=True))
_FIRST_WORD = re.compile(rf"({_WORD})(?=(?:{_WORD})*$)")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")

END_WORDS = r"(.* )?(end|ending|ends|ende|bis|to|he|fin|until)( .*)?"
START_WORDS = r"(.* )?(start|starting|begin|beginning|beginn|von|from|hb)( .*)?"

_ZONES = {
    "gmt bst|bst": ("Europe/London",),
    "utc|gmt": ("UTC",),
    "cest|mesz": ("Europe/Brussels",),
    "cet|mez": ("Europe/Brussels", "Etc/GMT-1"),
    "eest": ("Europe/Athens",),
    "eet": ("Europe/Athens", "Etc/GMT-2"),
    "wet": ("Europe/Lisbon", "UTC"),
    "edt|ept|et$": ("America/New_York",),
    "est": ("Etc/GMT+5", "America/New_York"),
    "cdt|cpt|ct$": ("America/Chicago",),
    "cst": ("Etc/GMT+6", "America/Chicago"),
    "mdt|mpt|mt$": ("America/Denver",),
    "mst": ("Etc/GMT+7", "America/Denver"),
    "pdt|ppt|pt$": ("America/Los_Angeles",),
    "pst": ("Etc/GMT+8", "America/Los_Angeles"),
    "aedt": ("Australia/Sydney",),
    "aest": ("Australia/Brisbane", "Australia/Sydney"),
    "jst": ("Asia/Tokyo",),
}
"""By the abbreviations in a heading: the time zones that they may mean, with the usual one first.

People write a standard time's name, such as CET, both for clocks that change in summer and for those that do not.
"""

_CURRENCY = r"eur|usd|gbp|aud|nzd|cad|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|jpy|yen|inr|brl|mxn|zar|euros?"
_SIGN = r"[a-z]{0,2}\$|[€£¥円]"
_UNIT_WITH_PER = re.compile(
    rf"(?P<currency>(?:{_CURRENCY})(?: ?cents?)?|{_SIGN}|¢|(?<![^\W_])[^\W\d_]{{1,5}})"
    r"[ _]*(?:/|per)[ _]*(?P<energy>[mk]whr?)",
    re.IGNORECASE,
)
_AUCTION = r"\bday ?ahead|\b(dam|da|damlbmp|auction|auktion|elspot|spot price (eur|dkk))\b"
_JOINED_UNIT = re.compile(rf"(?P<currency>{_CURRENCY}|ct)[ _]?(?P<energy>[mk]wh)", re.IGNORECASE)
_UTC_OFFSET = re.compile(
    r"(?:utc|gmt) ?(?P<sign>[+−-]) ?(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?", re.IGNORECASE
)
_SPEAKS_OF_TIMES = re.compile(r"time|zeit|hours?\b|\bdates\b|\btz\b|\b(in|are) UTC", re.IGNORECASE)
_BESIDE_UTC = re.compile(r"(?<=^utc)|(?<=^gmt)|(?=(?:utc|gmt)$)")
"""The point after a leading UTC or GMT, or before a trailing one."""


def _known_words(token: str) -> list[str]:
    """The known words that a lower-case token is made of, or none if it holds anything else."""
    if len(token) < 40 and _FIRST_WORD.match(token):
        return _FIRST_WORD.findall(token)
    return []


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """A heading as lower-case words with one space between them.

    `GMTIntervalEnd`, `gmtintervalend` and `GMT_Interval (end)` are all `gmt interval end`.
    """
    found: list[str] = []
    for token in re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", heading)):
        parts = [token] if _known_words(token.casefold()) else _CAMEL.split(token)
        for part in map(str.casefold, parts):
            found += _known_words(part) or _BESIDE_UTC.split(part)
    return " ".join(word for word in found if word)


def time_zones(heading: str) -> tuple[str, ...]:
    """The time zones that the heading of a column of times may mean, with the usual one first."""
    if offset := _UTC_OFFSET.search(heading):
        sign = "+" if offset["sign"] == "+" else "-"
        return (f"UTC{sign}{int(offset['hours']):02}:{offset['minutes'] or '00'}",)
    for abbreviations, zones in _ZONES.items():
        if re.search(rf"\b({abbreviations})\b", words(heading)):
            return zones
    return ()


def time_zones_in_notes(notes: Iterable[str], heading: str) -> tuple[str, ...]:
    """The time zones that the lines around a table may mean for the column of times with this `heading`.

    A line counts if it says "HEADING in ZONE", or speaks of times and names a zone. A line with a clock time in
    it, such as the time of the download, does not count.
    """
    of_column = re.compile(rf"(?<!\w){re.escape(heading)} in (\S+)", re.IGNORECASE)
    general = set()
    for note in notes:
        if heading and (found := of_column.search(note)) and (zones := _time_zones_in_prose(found[1])):
            return zones
        is_dated = re.search(r"(?<![+−\d-])\d\d?:\d\d", note)
        if (
            _SPEAKS_OF_TIMES.search(note)
            and not is_dated
            and not re.search(r"\blocal\b", words(f"{note} {heading}"))
        ):
            general.add(_time_zones_in_prose(note))
    general.discard(())
    return general.pop() if len(general) == 1 else ()


def _time_zones_in_prose(text: str) -> tuple[str, ...]:
    """The time zones that a sentence may mean. An abbreviation counts in capitals, since "wet" and "est" are words."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/+-]+", text):
        if name in zoneinfo.available_timezones():
            return (name,)
    if re.search(
        r"\((UTC|GMT)[^)]*\) \w", text
    ):  # Windows names a zone with summer time as "(UTC+01:00) Rome".
        return ()
    if offset := _UTC_OFFSET.search(text):
        return time_zones(offset.group())
    return time_zones(" ".join(re.findall(r"\b(?:[A-Z]{3,4}|utc)\b", text)))


def names_an_auction(text: str) -> bool:
    """Whether a heading, a cell or a file's name speaks of the day-ahead auction."""
    return bool(re.search(_AUCTION, words(text)))


def unit_in(text: str) -> str | None:
    """The unit of prices that a text names, such as "EUR/MWh", or else a bare currency, or None."""
    if unit := _UNIT_WITH_PER.search(text) or _JOINED_UNIT.search(text):
        return f"{unit['currency']}/{unit['energy']}"
    if currency := re.search(rf"\b({_CURRENCY})\b", words(text)):
        return currency.group().upper()
    if sign := re.search(rf"(?<![a-z])({_SIGN})", text, re.IGNORECASE):
        return sign.group()
    return None
