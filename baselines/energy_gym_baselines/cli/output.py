"""Tables for people and JSON for programs."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """JSON has no NaN, so an undefined figure is null."""
    print(json.dumps(_finite(value), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> None:
    """A table that is also valid Markdown. Cells are never read as markup, wrapped or cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.MARKDOWN, highlight=False)
    for column, title in enumerate(header):
        table.add_column(Text(title), justify="left" if column < text_columns else "right")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line for line in captured.get().splitlines() if line.strip()))


def print_reports(reports: dict[str, Any]) -> None:
    """Policies side by side, by name."""
    rows = [
        (
            name,
            f"{report.value:,.2f}" + f" ± {report.ci[1] - report.value:,.2f}" * report.sampled,
            f"{report.percent_of_optimal:.1f}",
            report.shown_score,
        )
        for name, report in reports.items()
    ]
    print_table(("policy", "value", "percent of optimal", "score"), rows)
