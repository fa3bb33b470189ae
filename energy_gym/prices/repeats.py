"""Several rows for one time: the column that tells them apart is used, or named."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.headings import words
from energy_gym.prices.layouts import matching, tidy
from energy_gym.prices.options import unsettled
from energy_gym.support.arrays import Flags, Floats

_MAIN_SERIES = {
    "sequence": r"(sequence )*1|without sequence",
    "intervention": "0",
    "(settlement point )?type": r"(?!.*ew$)lz.*",
    "(.* )?(value|type|component|item)": "lmp",
}
"""By the words of a column's heading: the values that mark the price itself, among second series."""


def labels_of(column: Any) -> Any:
    """Each cell as text. A spreadsheet's 1.0 is 1."""
    codes, uniques = pd.factorize(column, use_na_sentinel=False)
    texts = [
        "" if pd.isna(each) else str(each).strip().removesuffix(".0" * isinstance(each, float))
        for each in uniques
    ]
    return pd.Series(texts, dtype=object).take(codes).set_axis(column.index)


def listed(names: Any) -> str:
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def main_series(name: str, frame: pd.DataFrame, times: list[int], repairs: list[str]) -> pd.DataFrame:
    """Without the rows of a second series that is known as such."""
    for heading, main in _MAIN_SERIES.items():
        for place in matching(heading, map(words, frame.columns)):
            labels = labels_of(frame.iloc[:, place])
            kept = labels.isin([each for each in labels.unique() if matching(main, [tidy(each)])]).to_numpy()
            other = ~kept & labels.ne("").to_numpy()
            if not (kept.any() and other.any()):
                continue
            keys = pd.MultiIndex.from_frame(
                frame.iloc[:, times].set_axis(range(len(times)), axis=1).astype(str)
            )
            if 2 * keys[other].isin(keys[kept]).sum() > other.sum():
                repairs.append(
                    f"left out {other.sum():,} row(s) of {name} whose {frame.columns[place]} is "
                    f"{listed(labels[other].unique())}; where= picks another series"
                )
                frame = frame[~other]
    return frame


def refuse_clash(
    cause: str, moments: Floats, clashing: Flags, others: pd.DataFrame, zone_is_free: bool
) -> FileError:
    """`others` are the columns that have no role, and `clashing` the rows whose time has several prices."""
    times, best = moments[clashing], None
    most, fewest = np.unique(times, return_counts=True)[1].max(), len(times) - len(np.unique(times))
    for place, heading in enumerate(others.columns):
        labels = labels_of(others.iloc[:, place])
        left = pd.DataFrame({"time": times, "label": labels[clashing].to_numpy()}).duplicated().sum()
        # A load or a row's number tells any rows apart, and names no series.
        if left < fewest and labels.nunique() <= min(3 * most, max(len(labels) // 2, 2)):
            best, fewest = (heading, labels[clashing].unique()), left
    if best is None:
        if 2 * clashing.sum() > len(moments) and most > 20:
            return FileError(
                f"{cause}: up to {most} rows share a time, and no column gives their hour or their zone"
            )
        return unsettled(cause, "duplicates", "'first', 'last' or 'mean'")
    cause += f", and the column {best[0]!r} tells the rows apart ({listed(best[1])})"
    return (
        unsettled(cause, "zone")
        if zone_is_free
        else unsettled(cause, "where", repr(f"{best[0]}={best[1][0]}"))
    )
