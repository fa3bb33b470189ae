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
"""By mark: the whole numbers in which that mark sets off thousands, as in 1,234,567."""


def _bare(cell: str) -> str:
    """A cell's text without currency and spaces, and with any sign in front. It is empty for a missing price."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).strip().casefold().translate(_DASHES)
    if text in _MISSING:
        return ""
    undecorated = _DECORATION.sub("", _SPACE_IN_THOUSANDS.sub("", text)).strip().replace("- ", "-")
    text = undecorated or text  # A currency by itself is no missing price.
    if text == "-":
        return ""
    if text.startswith("(") and text.endswith(")"):  # Accountants write a negative number in parentheses.
        return f"-{text[1:-1].strip()}"
    if text.endswith("-"):
        return f"-{text[:-1].strip()}"
    return text


def marks_missing(cell: object) -> bool:
    """Whether the cell is text that stands for a missing price, such as "n/a" or a dash."""
    return isinstance(cell, str) and not _bare(cell)


def looks_like_a_price(cell: object) -> bool:
    """Whether the cell is a number, or text that is one apart from a currency and the like."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_bare(cell)))
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _evident_mark(text: str) -> str | None:
    """The decimal mark that this one number proves, or None. 1,234.5 proves the point, and 1,234 proves nothing."""
    marks = [character for character in text if character in ".,"]
    if not marks:
        return None
    last = marks[-1]
    if _other_mark(last) in marks:
        return last
    if len(marks) > 1:
        return _other_mark(last)
    return None if _GROUPED[last].fullmatch(text) else last


def _decimal_mark(texts: list[str], usual: str | None) -> str:
    """The decimal mark of a column's numbers: the one that they prove, or else the layout's `usual` one."""
    proof_of = {_evident_mark(text): text for text in texts}
    if "." in proof_of and "," in proof_of:
        raise FileError(f"the numbers mix decimal marks, as in {proof_of['.']!r} and {proof_of[',']!r}")
    for mark in ".,":
        if mark in proof_of:
            return mark
    if usual:
        return usual
    # Every mark has three digits after it. A point throughout is decimal; whole numbers beside it raise a doubt.
    marked = [text for text in texts if "." in text or "," in text]
    if any("," in text for text in marked) or 0 < len(marked) < len(texts) / 2:
        raise unsettled(
            f"the mark in {marked[0]!r} may set off thousands or decimals", "decimal", "'.' or ','"
        )
    return "."


def _number_in(text: str, decimal_mark: str) -> float:
    """The value of a number without currency or spaces. It raises ValueError if the text is none."""
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    whole, _, decimals = text.partition(decimal_mark)
    thousands_mark = _other_mark(decimal_mark)
    if thousands_mark in whole and not _GROUPED[thousands_mark].fullmatch(whole):
        raise ValueError(text)
    whole = whole.replace(thousands_mark, "")
    return float(f"{whole}.{decimals}" if decimals else whole)


def _price_in(cell: Any, bare_text: str | None, decimal_mark: str) -> float:
    """The price in a cell, or NaN if it is missing. It raises ValueError for anything else.

    `bare_text` is the cell without currency and spaces, or None if the cell is not text.
    """
    if bare_text == "":
        return np.nan
    if bare_text is not None:
        price = _number_in(bare_text, decimal_mark)
    elif looks_like_a_price(cell):
        price = float(cell)
    else:
        raise ValueError(cell)
    if math.isinf(price) or abs(price) > LARGEST:
        raise ValueError(cell)
    return price


def read_numbers(
    column: pd.Series,
    chosen: str | None,
    usual: str | None,
    place_of: Callable[[int], str],
    noun: str = "price",
) -> Floats:
    """The prices in a column, with NaN where one is missing. A cell that holds anything else is an error.

    Args:
        column: The cells.
        chosen: The user's decimal mark, if any.
        usual: The layout's decimal mark, if any.
        place_of: Gives the file and the line of a row, for the error.
        noun: What the error calls one of the numbers.
    """
    codes, cells = pd.factorize(column)
    texts = {code: _bare(cell) for code, cell in enumerate(cells) if isinstance(cell, str)}
    decimal_mark = chosen or _decimal_mark(
        [text for text in texts.values() if _NUMBER.fullmatch(text)], usual
    )
    prices = np.full(len(cells) + 1, np.nan)  # An empty cell has the code -1, which picks the extra NaN.
    for code, cell in enumerate(cells):
        try:
            prices[code] = _price_in(cell, texts.get(code), decimal_mark)
        except (ValueError, TypeError, OverflowError):
            first_row = int(np.argmax(codes == code))
            raise FileError(f"{place_of(first_row)}: {str(cell)[:40]!r} is not a {noun}") from None
    return prices[codes]
