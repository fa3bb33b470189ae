"""The table inside a JSON document."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

Row = Sequence[object]
"""The cells of one line of a sheet."""

JsonObject = dict[str, Any]
"""An object in the user's document."""

_SHARED_KEYS = ("unit", "units", "currency")
"""What an object says under these keys holds for every row of the tables inside it."""


def rows_of_json(text: str) -> list[Row]:
    """The rows of the longest table in a JSON document, or in a text with one document on each line."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise ValueError(f"its JSON is damaged: {error}") from None
        document = [json.loads(line) for line in text.splitlines() if line.strip()]
    return max(_tables_in(document, {}), key=len, default=[])


def _tables_in(node: object, shared: dict[str, str]) -> Iterator[list[Row]]:
    """Each table in a part of a document, as rows. `shared` is what the enclosing objects say of all rows."""
    if isinstance(node, dict):
        yield from _tables_in_object(node, shared)
    elif isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield from _tables_in_records(node, shared)
        elif all(isinstance(item, list) for item in node):
            yield [[None if isinstance(cell, dict | list) else cell for cell in row] for row in node]


def _tables_in_object(node: JsonObject, shared: dict[str, str]) -> Iterator[list[Row]]:
    """The table whose columns are an object's lists, if they are equally long, and then the tables in its values."""
    shared = dict(shared)
    columns = {}
    for key, value in node.items():
        if isinstance(value, str) and key.lower() in _SHARED_KEYS:
            shared[key] = value
        elif isinstance(value, list) and value and not isinstance(value[0], dict | list):
            columns[key] = value
    lengths = {len(column) for column in columns.values()}
    if len(columns) > 1 and len(lengths) == 1:
        records = [{key: column[row] for key, column in columns.items()} for row in range(lengths.pop())]
        yield from _tables_in(records, shared)
    for value in node.values():
        yield from _tables_in(value, shared)


def _tables_in_records(records: list[JsonObject], shared: dict[str, str]) -> Iterator[list[Row]]:
    """The table with a row for each record, and then those of records within them, as a zone holds its prices."""
    table = pd.json_normalize(records)
    table = table.assign(**{key: value for key, value in shared.items() if key not in table})
    without_lists = [not any(isinstance(cell, list) for cell in table[key]) for key in table]
    table = table.loc[:, without_lists].astype(object)
    yield [list(table.columns), *table.where(table.notna(), None).to_numpy().tolist()]

    flat_records = [_flattened(record) for record in records] if _holds_a_list(records[0]) else [{}]
    for key, value in flat_records[0].items():
        if not isinstance(value, list):
            continue
        joined = []
        for outer in flat_records:
            for inner in outer.get(key) or ():
                if isinstance(inner, dict):
                    joined.append({**outer, key: None, **inner})
        yield from _tables_in(joined, shared)


def _holds_a_list(record: JsonObject) -> bool:
    return any(isinstance(value, list) for value in _flattened(record).values())


def _flattened(record: JsonObject, prefix: str = "") -> JsonObject:
    """The record with the keys of the objects inside it joined to its own, as in "attributes.values"."""
    flat = {}
    for key, value in record.items():
        flat.update(
            _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
