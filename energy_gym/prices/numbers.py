"""Prices as people write them."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.options import unsettled
from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import LARGEST

_MISSING = {"", "-", "--", "n/e", "n/a", "na", "n.a.", "#n/a", "#nv", "nan", "null", "none", "?"}
_DECORATION = re.compile(
    r"/\s*mwh|\b(eur|usd|aud|gbp|chf|cad|nzd|us|au|a)(?![a-z])|(?<=\d)(eur|usd|aud)|[$€£¥]|^=|\""
)
_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|^'")
_DASHES = str.maketrans("−–—", "---")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}


def _bare(cell: str) -> str:
    """Without currency and spaces, and with any sign in front."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).strip().casefold().translate(_DASHES)
    if text in _MISSING:
        return ""
    text = _DECORATION.sub("", _SPACE_IN_THOUSANDS.sub("", text)).strip().replace("- ", "-") or text
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return "" if text == "-" else f"-{text[:-1].strip()}" if text.endswith("-") else text


def marks_missing(cell: Any) -> bool:
    return isinstance(cell, str) and not _bare(cell)


def looks_like_a_price(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_bare(cell)))
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def _evident_mark(text: str) -> str | None:
    """The decimal mark that this one number proves."""
    marks = [character for character in text if character in ".,"]
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return "," if marks[0] == "." else "."
    return marks[0] if marks and not _GROUPED[marks[0]].fullmatch(text) else None


def _decimal_mark(texts: list[str], usual: str | None) -> str:
    evidence = {_evident_mark(text): text for text in texts}
    if "." in evidence and "," in evidence:
        raise FileError(f"prices mix decimal marks, as in {evidence['.']!r} and {evidence[',']!r}")
    if "." in evidence or "," in evidence or usual:
        return "." if "." in evidence else "," if "," in evidence else str(usual)
    # Every mark has three digits after it. A point throughout is decimal; whole numbers beside it raise a doubt.
    marked = [text for text in texts if "." in text or "," in text]
    if any("," in text for text in marked) or 0 < len(marked) < len(texts) / 2:
        raise unsettled(
            f"the mark in {marked[0]!r} may set off thousands or decimals", "decimal", "'.' or ','"
        )
    return "."


def _value(text: str, mark: str) -> float:
    whole, _, decimals = text.partition(mark)
    thousands = "," if mark == "." else "."
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        raise ValueError(text)
    return float(f"{whole.replace(thousands, '')}{'.' * bool(decimals)}{decimals}")


def read_numbers(
    column: Any, chosen: str | None, usual: str | None, place_of: Callable[[int], str]
) -> Floats:
    """NaN where a price is missing. `chosen` is the user's decimal mark, and `usual` the layout's."""
    codes, cells = pd.factorize(column)
    texts = {code: _bare(cell) for code, cell in enumerate(cells) if isinstance(cell, str)}
    mark = chosen or _decimal_mark([text for text in texts.values() if _NUMBER.fullmatch(text)], usual)
    values = np.full(len(cells) + 1, np.nan)
    for code, cell in enumerate(cells):
        text = texts.get(code)
        try:
            if text == "":
                continue
            if not (_NUMBER.fullmatch(text) if text else looks_like_a_price(cell)):
                raise ValueError(cell)
            values[code] = value = _value(text, mark) if text else float(cell)
            if math.isinf(value) or abs(value) > LARGEST:
                raise ValueError(cell)
        except (ValueError, TypeError, OverflowError):
            raise FileError(
                f"{place_of(int(np.argmax(codes == code)))}: {str(cell)[:40]!r} is not a price"
            ) from None
    return values[codes]
