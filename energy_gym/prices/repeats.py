"""Several rows for one time: the column that tells them apart is used, or named."""

from collections.abc import Collection
from itertools import islice

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.headings import words
from energy_gym.prices.layouts import matching, tidy
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.stamps import shown
from energy_gym.support.arrays import Flags, Floats

_MAIN_SERIES = {
    "sequence": r"(sequence )*1|without sequence",
    "intervention": "0",
    "(settlement point )?type": r"(?!.*ew$)lz.*",
    "(.* )?(value|type|component|item)": "lmp",
}
"""By the words of a column's heading: the values that mark the price itself, among second series."""


def _label(cell: object) -> str:
    """A cell as text. A spreadsheet's 1.0 is 1."""
    text = str(cell).strip()
    return text.removesuffix(".0") if isinstance(cell, float) else text


def labels_of(column: pd.Series) -> pd.Series:
    """Each cell of a column as text that can be compared. An empty cell is the empty text."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    texts = ["" if pd.isna(cell) else _label(cell) for cell in cells]
    return pd.Series(texts, dtype=object).take(codes).set_axis(column.index)


def listed(names: Collection[str]) -> str:
    """Up to twenty names, joined for a message."""
    text = ", ".join(islice(names, 20))
    return f"{text}, ..." if len(names) > 20 else text


def main_series(name: str, frame: pd.DataFrame, times: list[int], repairs: list[str]) -> pd.DataFrame:
    """The table without the rows of a known second series, such as AEMO's intervention prices.

    Rows are left out only if most of them repeat times of the main series. `times` are the places of the time columns.
    """
    for heading_pattern, main_pattern in _MAIN_SERIES.items():
        for place in matching(heading_pattern, map(words, frame.columns)):
            labels = labels_of(frame.iloc[:, place])
            main_labels = [label for label in labels.unique() if matching(main_pattern, [tidy(label)])]
            is_main = labels.isin(main_labels).to_numpy()
            is_other = ~is_main & labels.ne("").to_numpy()
            if not (is_main.any() and is_other.any()):
                continue
            time_cells = frame.iloc[:, times].set_axis(range(len(times)), axis=1).astype(str)
            row_times = pd.MultiIndex.from_frame(time_cells)
            repeating = row_times[is_other].isin(row_times[is_main]).sum()
            if 2 * repeating > is_other.sum():
                repairs.append(
                    f"left out {is_other.sum():,} row(s) of {name} whose {frame.columns[place]} is "
                    f"{listed(list(labels[is_other].unique()))}; where= picks another series"
                )
                frame = frame[~is_other]
    return frame


def one_price_per_moment(
    moments: Floats,
    table: pd.DataFrame,
    other_columns: list[pd.DataFrame],
    options: Options,
    has_time_zone: bool,
    repairs: list[str],
    sheet_titles: Collection[str] = (),
) -> pd.Series:
    """The prices by ascending instant. Equal repeats are merged, and different ones need the `duplicates` option.

    Args:
        moments: The instant of each row of `table`, or NaN for a row to drop.
        table: The parsed table (see `parsing`).
        other_columns: For each sheet, the columns without a role. An error names one that tells clashing rows apart.
        options: The user's options.
        has_time_zone: Whether the time zone is known. If not, a clash may be the hour that autumn repeats.
        repairs: The list to which repairs are added.
        sheet_titles: The names of the workbook's sheets that were read, if any.
    """
    prices = pd.Series(table["price"].to_numpy(), moments)[~np.isnan(moments)]
    if not prices.index.has_duplicates:
        return prices.sort_index()
    by_moment = prices.groupby(level=0)
    clashes = by_moment.max() > by_moment.min()
    if clashes.any() and options.duplicates is None:
        first_row = np.argmax(moments == clashes.idxmax())
        cause = f"there are different {options.noun}s for {shown(table['clock'].to_numpy()[first_row])}"
        most_times_clash = len(clashes) > 2 and clashes.mean() > 0.5
        if not has_time_zone and not most_times_clash:
            cause += " (if the clocks went back then, give tz= or --tz)"
        if len(sheet_titles) > 1 and most_times_clash:
            raise unsettled(f"{cause}, in a workbook with the sheets {listed(sheet_titles)}", "sheet")
        others = pd.concat([sheet.loc[:, ~sheet.columns.duplicated()] for sheet in other_columns])
        clashing = np.isin(moments, clashes.index[clashes])
        raise refuse_clash(cause, moments, clashing, others.iloc[table["row"]], options.zone is None)

    repair = f"merged {len(prices) - len(clashes):,} repeated row(s)"
    if clashes.any():
        repair += (
            f"; took the {options.duplicates} at {clashes.sum():,} time(s) with different {options.noun}s"
        )
    repairs.append(repair)
    return by_moment.agg(options.duplicates or "first")


def refuse_clash(
    cause: str, moments: Floats, clashing: Flags, others: pd.DataFrame, zone_is_free: bool
) -> FileError:
    """The error for different prices at one time. If a column tells the rows apart, it says how to choose by that.

    Args:
        cause: The start of the message.
        moments: The instant of each row.
        clashing: Whether each row's instant has several prices.
        others: The columns that have no role.
        zone_is_free: Whether the `zone` option is still unused, so that it can pick a series.
    """
    times = moments[clashing]
    distinct_times, rows_per_time = np.unique(times, return_counts=True)
    most_rows = rows_per_time.max()
    fewest_repeats = len(times) - len(distinct_times)
    best_heading = None
    best_labels: list[str] = []
    names_before_ids = sorted(enumerate(others.columns), key=lambda column: "id" in words(column[1]).split())
    for place, heading in names_before_ids:
        labels = labels_of(others.iloc[:, place])
        repeats = pd.DataFrame({"time": times, "label": labels[clashing].to_numpy()}).duplicated().sum()
        # A load or a row's number tells any rows apart, and names no series.
        has_few_labels = labels.nunique() <= min(3 * most_rows, max(len(labels) // 2, 2))
        if repeats < fewest_repeats and has_few_labels:
            fewest_repeats = repeats
            best_heading = heading
            best_labels = list(labels[clashing].unique())

    if best_heading is not None:
        cause += f", and the column {best_heading!r} tells the rows apart ({listed(best_labels)})"
        if zone_is_free:
            return unsettled(cause, "zone")
        return unsettled(cause, "where", repr(f"{best_heading}={best_labels[0]}"))
    if 2 * clashing.sum() > len(moments) and most_rows > 20:
        return FileError(
            f"{cause}: up to {most_rows} rows share a time, and no column gives their hour or their zone"
        )
    return unsettled(cause, "duplicates", "'first', 'last' or 'mean'")
