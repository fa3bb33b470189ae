"""The layouts in which operators publish prices. Columns are patterns over lower-case headings."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    name: str
    time: str
    price: str
    zone: str | None = None
    """A column of zones. Without one, several price columns are several zones."""
    tz: str | None = None
    """The market's time zone, which is also that of its clock times unless their heading says UTC."""
    dayfirst: bool | None = None
    decimal: str | None = None
    stamps: str = "start"
    """`"start"`, `"end"`, or `"nyiso"`: start if hourly, else end, each price held from the stamp before."""
    keep: tuple[str, str] | None = None
    """A column, and the values in it whose rows count."""
    hour_ending: str | None = None
    quarter: str | None = None
    repeated: str | None = None
    """A column that marks the second pass through the hour that autumn repeats."""
    period: int = 3600
    """The seconds that each count of `hour_ending` stands for."""
    auction: str | None = None
    """A heading that marks day-ahead prices without saying so."""


_DAY_AHEAD = "day.?ahead.*(price|mwh).*"

LAYOUTS = (
    Layout(
        "NYISO",
        "(rt[cd] end )?time stamp",
        r"(.* )?lbmp( ?\W.*| mwhr?)?",
        "(zone )?name",
        "America/New_York",
        dayfirst=False,
        stamps="nyiso",
    ),
    Layout(
        "PJM",
        "datetime beginning utc",
        "total lmp (rt|da)",
        "pnode name",
        "America/New_York",
        dayfirst=False,
        keep=("row is current", r"true|t|yes|y|1(\.0)?|wahr|vrai"),
    ),
    Layout(
        "CAISO",
        "intervalstarttime gmt",
        "mw|value|prc",
        "node",
        "America/Los_Angeles",
        keep=("lmp type", "lmp"),
    ),
    Layout(
        "ERCOT",
        "delivery ?date",
        "settlement ?point ?price",
        "settlement ?point( ?name)?",
        "America/Chicago",
        dayfirst=False,
        hour_ending="hour ?ending|delivery ?hour",
        quarter="delivery ?interval",
        repeated="repeated hour flag|dst ?flag",
        auction="hour ?ending",
    ),
    Layout(
        "SPP",
        "gmt ?interval ?end",
        "lmp",
        "settlement ?location( name)?",
        "America/Chicago",
        dayfirst=False,
        stamps="end",
    ),
    Layout("AEMO", "settlementdate", "rrp", "region(id)?", "Australia/Brisbane", dayfirst=True, stamps="end"),
    Layout("ENTSO-E", r"mtu\W*(cet|utc).*", _DAY_AHEAD, "area", "Europe/Brussels", dayfirst=True),
    Layout("ENTSO-E", r"mtu\W*eet.*", _DAY_AHEAD, "area", "Europe/Athens", dayfirst=True),
    Layout("ENTSO-E", r"mtu\W*wet.*", _DAY_AHEAD, "area", "Europe/Lisbon", dayfirst=True),
    Layout(
        "SMARD", "datum von", r".*\[.*/mwh\].*", tz="Europe/Berlin", dayfirst=True, decimal=",", auction=".*"
    ),
    Layout(
        "SMARD", "start date", r".*\[.*/mwh\] .*resolution.*", tz="Europe/Berlin", decimal=".", auction=".*"
    ),
    Layout("gridstatus", "interval start", "lmp|spp", "location"),
)


def tidy(heading: object) -> str:
    """Letter case, underscores and spacing do not tell headings apart."""
    text = unicodedata.normalize("NFKC", "" if heading is None else str(heading))
    return " ".join(text.replace("_", " ").casefold().split()).strip("'\"")


def matching(pattern: str | None, headings: Iterable[str]) -> list[int]:
    return [place for place, heading in enumerate(headings) if pattern and re.fullmatch(pattern, heading)]


def layout_of(headings: list[str]) -> Layout | None:
    for layout in LAYOUTS:
        needed = (layout.time, layout.price, *filter(None, [layout.hour_ending]))
        if all(matching(pattern, headings) for pattern in needed):
            return layout
    return None
