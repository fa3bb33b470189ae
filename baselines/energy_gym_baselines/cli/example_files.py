"""The command `example-files`."""

from pathlib import Path
from typing import Annotated

import typer

from energy_gym.errors import FileError
from energy_gym.support.files import require_writable, write_text
from energy_gym_baselines.cli.arguments import AsJson
from energy_gym_baselines.cli.output import print_json, print_table


def _holds(path: Path, text: str) -> bool:
    """Whether the file at `path` holds exactly `text`. One that cannot be read does not."""
    content = text.encode("utf-8")
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def example_files(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Write the files into this folder.")] = Path(),
    as_json: AsJson = False,
) -> None:
    """Write invented prices and meter readings, on which the examples of the manual run.

    The files are prices.csv, factory.csv and home.csv. If a different file has one of those names, nothing is written.
    """
    from energy_gym_baselines.backtests import example_series

    tables = {
        "prices.csv": (example_series.prices(), "Day-ahead prices by the hour, 2023 and 2024"),
        "factory.csv": (
            example_series.factory(),
            "A factory's meter by the quarter hour, January to June 2024",
        ),
        "home.csv": (example_series.home(), "A home's load and solar output by the hour, 2023 and 2024"),
    }
    texts = {out / name: table.to_csv(lineterminator="\n") for name, (table, _) in tables.items()}
    for path, text in texts.items():
        require_writable(path)
        if path.exists() and not _holds(path, text):
            raise FileError(f"{path} exists and is not the example; choose another folder with --out")
    for path, text in texts.items():
        write_text(path, text)

    contents = [(str(out / name), description) for name, (_, description) in tables.items()]
    if as_json:
        print_json([{"file": file, "holds": description} for file, description in contents])
        return
    print_table(("file", "holds"), contents, text_columns=2)
    print("All of these values are invented.")
