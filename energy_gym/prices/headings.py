"""What a heading says, whatever its casing and joining: a time zone, a start or an end, a unit."""

import re
import unicodedata
from functools import lru_cache

_VOCABULARY = """utc gmt cet cest eet eest wet bst est edt ept cst cdt cpt pst pdt ppt aest jst local
    date time stamp timestamp year month day hour hours hr he hb minute minutes interval period delivery settlement
    trading market start starting begin beginning end ending from to
    price prices spot lmp area zone node name id location region point type value
    repeated dst flag sequence intervention load demand total system actual eur usd dkk nok sek gbp mw mwh kwh per"""
_WORD = "|".join(sorted(_VOCABULARY.split(), key=len, reverse=True))
_FIRST_WORD = re.compile(rf"({_WORD})(?=(?:{_WORD})*$)")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")

END_WORDS = r"(.* )?(end|ending|ends|ende|bis|to|he|fin|until)( .*)?"
START_WORDS = r"(.* )?(start|starting|begin|beginning|von|from|hb)( .*)?"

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
"""A standard time's name is written for clocks that change, and for those that do not. The usual one leads."""

_CURRENCY = r"eur|usd|gbp|aud|nzd|cad|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|jpy|yen|inr|brl|mxn|zar|euros?"
_SIGN = r"[a-z]{0,2}\$|[€£¥円]"
_PER = re.compile(
    rf"((?:{_CURRENCY})(?: ?cents?)?|{_SIGN}|¢|(?<![^\W_])[^\W\d_]{{1,5}})[ _]*(?:/|per)[ _]*([mk]whr?)",
    re.IGNORECASE,
)
_AUCTION = r"\bday ?ahead|\b(dam|da|damlbmp|auction|auktion|elspot|spot price (eur|dkk))\b"
_JOINED = re.compile(rf"({_CURRENCY}|ct)[ _]?([mk]wh)", re.IGNORECASE)


def _split(token: str) -> list[str]:
    """Into known words, if it is made of nothing else."""
    return _FIRST_WORD.findall(token) if len(token) < 40 and _FIRST_WORD.match(token) else []


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """`GMTIntervalEnd`, `gmtintervalend` and `GMT_Interval (end)` are all `gmt interval end`."""
    found: list[str] = []
    for token in re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", heading)):
        for part in [token] if _split(token.casefold()) else _CAMEL.split(token):
            found += _split(part.casefold()) or re.split(
                r"(?<=^utc)|(?<=^gmt)|(?=(?:utc|gmt)$)", part.casefold()
            )
    return " ".join(filter(None, found))


def time_zones(heading: str) -> tuple[str, ...]:
    """Those that the heading of a column of times may mean."""
    if shifted := re.search(r"(?:utc|gmt) ?([+−-]) ?(\d\d?)(?::?(\d\d))?", heading, re.IGNORECASE):
        return (f"UTC{'+' if shifted[1] == '+' else '-'}{int(shifted[2]):02}:{shifted[3] or '00'}",)
    return next(
        (zones for names, zones in _ZONES.items() if re.search(rf"\b({names})\b", words(heading))), ()
    )


def names_an_auction(text: str) -> bool:
    return bool(re.search(_AUCTION, words(text)))


def unit_in(text: str) -> str | None:
    """The currency and what it is per, as they are written."""
    if found := _PER.search(text) or _JOINED.search(text):
        return f"{found[1]}/{found[2]}"
    named = re.search(rf"\b({_CURRENCY})\b", words(text))
    sign = re.search(rf"(?<![a-z])({_SIGN})", text, re.IGNORECASE)
    return named[1].upper() if named else sign[1] if sign else None
