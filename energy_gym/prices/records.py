"""The table inside a JSON document."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

_SHARED = ("unit", "units", "currency")


def _tables(node: Any, beside: dict[str, Any]) -> Iterator[list[Any]]:
    """Each as rows below their headings. `beside` is what the enclosing objects say of all rows."""
    if isinstance(node, dict):
        beside = beside | {
            key: each for key, each in node.items() if key.lower() in _SHARED and isinstance(each, str)
        }
        lists = {key: each for key, each in node.items() if isinstance(each, list) and each}
        columns = {key: each for key, each in lists.items() if not isinstance(each[0], dict | list)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            yield from _tables(
                [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)], beside
            )
        for each in node.values():
            yield from _tables(each, beside)
    elif isinstance(node, list) and node and all(isinstance(each, dict) for each in node):
        flat = pd.json_normalize(node)
        flat = flat.assign(**{key: each for key, each in beside.items() if key not in flat})
        flat = flat.loc[:, [not any(isinstance(cell, list) for cell in flat[key]) for key in flat]].astype(
            object
        )
        yield [list(flat.columns), *flat.where(flat.notna(), None).to_numpy().tolist()]
        # Records may hold records of their own, as a zone holds its prices.
        for key in (key for key, each in node[0].items() if isinstance(each, list)):
            inner = [(each, own) for each in node for own in each.get(key) or () if isinstance(own, dict)]
            yield from _tables([{**outer, key: None, **own} for outer, own in inner], beside)
    elif isinstance(node, list) and node and all(isinstance(each, list) for each in node):
        yield [[None if isinstance(cell, dict | list) else cell for cell in row] for row in node]


def rows_of_json(text: str) -> list[Any]:
    """The longest table in a document, or in one document a line."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise ValueError(f"its JSON is damaged: {error}") from None
        document = [json.loads(line) for line in text.splitlines() if line.strip()]
    return max(_tables(document, {}), key=len, default=[])
