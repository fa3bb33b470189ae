"""Files, archives and folders, as rows of cells."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from energy_gym.errors import EnergyGymError, FileError, TooLargeError, unknown
from energy_gym.prices.layouts import tidy
from energy_gym.prices.options import unsettled
from energy_gym.prices.records import Row, rows_of_json
from energy_gym.support.extras import library

MOST_BYTES = 500 * 10**6
"""The most that is read for one series, over all its files, packed or unpacked."""

Sheet = tuple[str, list[Row] | pd.DataFrame]
"""A name for messages, and the rows or a DataFrame."""

_SHEET = ", sheet "
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx")
_SECOND_CHOICES = (".json", ".jsonl", ".parquet")
"""Beside other tables, such files describe them or repeat them."""
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|table)": "a web page",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|[\w:]+[^<>]*>\s*<)": "XML",
    rb"%PDF": "a PDF",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"ARROW1|\x89HDF|SQLite format": "a Feather, HDF5 or SQLite file",
    rb"7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ": "packed otherwise than by zip or gzip",
}
"""By the pattern of a file's first bytes: what to call a format that is not read."""
_OMIE_FILE = r"marginalpdbc\w*\.\d$"
"""OMIE ends the name of a file with its version."""
_DEEPEST = 3
"""How many archives may lie inside one another."""
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Unpacker:
    """Opens files, folders and archives, and keeps count of their size so that they cannot fill the memory.

    Args:
        encoding: The user's text encoding, or None to work it out.
        repairs: The list to which repairs are added.
        sheet: The name of the one sheet to read from each workbook.
        zone: The user's zone. If a workbook has a sheet of that name, its other sheets are left out.
    """

    def __init__(
        self, encoding: str | None, repairs: list[str], sheet: str | None = None, zone: str | None = None
    ) -> None:
        self._sheet = sheet
        self._zone = zone
        self._encoding = encoding
        self._repairs = repairs
        self._bytes_left = MOST_BYTES

    def sheets(self, path: Path) -> Iterator[Sheet]:
        """Each sheet in a file, or in the files of a folder in the order of their names."""
        name = str(path)
        try:
            files = self._files_in(path) if path.is_dir() else [path]
            self._require_room(name, sum(file.stat().st_size for file in files))
            for file in files:
                name = str(file)
                with file.open("rb") as stream:
                    yield from self._open(name, stream, depth=0)
        except EnergyGymError:
            raise
        except (
            OSError,
            EOFError,
            zlib.error,
            zipfile.BadZipFile,
            csv.Error,
            RuntimeError,
            ValueError,
        ) as error:
            raise FileError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None

    def _require_room(self, name: str, size: int) -> None:
        if size > self._bytes_left:
            raise TooLargeError(
                f"{name} takes the data past {MOST_BYTES // 10**6} MB, unpacked; read fewer at once"
            )

    def _files_in(self, folder: Path) -> list[Path]:
        """The files to read in a folder and in the folders beneath it."""
        # Windows would sort the paths themselves without regard to case.
        paths = sorted(folder.rglob("*"), key=lambda path: path.parts)
        names = [path.relative_to(folder).as_posix() for path in paths if path.is_file()]
        return [folder / name for name in self._worth_reading(names)]

    def _worth_reading(self, names: list[str]) -> list[str]:
        """The files of a folder or an archive that hold tables. The rest are reported, unless they are hidden."""
        suffixes = {name: PurePosixPath(name).suffix.lower() for name in names if not _is_hidden(name)}
        has_first_choice = any(suffix in _SUFFIXES and suffix != ".txt" for suffix in suffixes.values())
        readable = _SUFFIXES if has_first_choice else (*_SECOND_CHOICES, ".txt")
        wanted = []
        for name, suffix in suffixes.items():
            if suffix in readable or re.search(_OMIE_FILE, name, re.IGNORECASE):
                wanted.append(name)
            elif suffix in _SECOND_CHOICES:
                self._repairs.append(f"passed over {name}, which is beside other tables")
            else:
                self._repairs.append(f"passed over {name}, which is not a table in a format that is read")
        return wanted

    def _open(self, name: str, stream: IO[bytes] | gzip.GzipFile, depth: int) -> Iterator[Sheet]:
        """The sheets in a stream that lies inside `depth` archives. Its first bytes tell its format."""
        content = stream.read(self._bytes_left + 1)
        self._require_room(name, len(content))
        if depth > _DEEPEST:
            raise FileError(f"{name} is packed more than {_DEEPEST} times over")
        if content.startswith(b"\x1f\x8b"):
            yield from self._open(name, gzip.GzipFile(fileobj=io.BytesIO(content)), depth + 1)
        elif content.startswith(b"PK\x03\x04"):
            yield from self._open_zip(name, content, depth)
        elif content.startswith(b"PAR1"):
            yield name, self._read_parquet(name, content)
        else:
            _refuse_unread_format(name, content)
            self._bytes_left -= len(content)
            yield name, _rows_of_text(self._decoded(name, content))

    def _open_zip(self, name: str, content: bytes, depth: int) -> Iterator[Sheet]:
        """The sheets in a zip archive. An xlsx workbook is one too."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            self._require_room(name, size)
            if "xl/workbook.xml" in archive.namelist():
                self._bytes_left -= size
                yield from _sheets_of_workbook(name, content, self._sheet, self._zone)
                return
            files = [member for member in sorted(archive.namelist()) if not member.endswith("/")]
            for member in self._worth_reading(files):
                with archive.open(member) as stream:
                    yield from self._open(f"{name}/{member}", stream, depth + 1)

    def _read_parquet(self, name: str, content: bytes) -> pd.DataFrame:
        """The table in a Parquet file. Its unpacked size is checked first, at 8 bytes a cell or more."""
        file = library("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        size = sum(max(group.total_byte_size, 8 * group.num_rows * group.num_columns) for group in groups)
        self._require_room(name, size)
        self._bytes_left -= size
        return file.read().to_pandas()

    def _decoded(self, name: str, content: bytes) -> str:
        """The text of a file: in the user's encoding, or the one that it shows, or else UTF-8 or Windows-1252."""
        encoding = self._encoding or _evident_encoding(content)
        for guess in [encoding] if encoding else ["utf-8", "cp1252"]:
            try:
                text = content.decode(guess)
            except UnicodeError:
                continue
            if guess == "cp1252" and not encoding:
                self._repairs.append(f"read {name} as Windows-1252, since it is not UTF-8")
            return text.replace("\ufeff", "").rstrip("\x1a\0")
        raise unsettled(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}", "encoding")


def _is_hidden(name: str) -> bool:
    """Whether a path is hidden, or is something that macOS or Excel leaves beside the user's files."""
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


def _refuse_unread_format(name: str, content: bytes) -> None:
    for first_bytes, kind in _UNREAD.items():
        if re.match(first_bytes, content[:2000], re.IGNORECASE):
            raise FileError(f"{name} is {kind}, which energy-gym does not read; save it as .xlsx or .csv")


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte order mark shows, or UTF-16 if many bytes are zero, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) > len(start) // 4:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _rows_of_text(text: str) -> list[Row]:
    """The rows of a JSON document, of a CSV file, or of columns that are lined up with spaces."""
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
        return rows_of_json(text)
    declared = re.match(r'"?sep=(?P<separator>.)"?[\r\n]', text, re.IGNORECASE)
    separator = declared["separator"] if declared else _separator(text[:50_000].splitlines()[:200])
    if separator is None:
        return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]
    return list(csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True))


def _separator(lines: list[str]) -> str | None:
    """The separator that most lines of data hold, or None. A comma is the last choice, as it is a decimal mark too."""
    filled = [line for line in lines if line.strip()]
    dated = [line for line in filled if len(re.findall(r"\d", line)) >= 6] or filled
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in dated]
    marks = [
        mark for mark in "\t;|," if 2 * sum(mark in line.strip(" ") for line in unquoted) > len(unquoted)
    ]
    if marks == ["|", ","]:
        commas = unquoted[-1].count(",")
        if any("|" not in line and line.count(",") == commas for line in filled):
            return ","  # The heading has no bar, so the bars are inside cells.
    return marks[0] if marks else None


def sheet_title(name: str) -> str:
    """The title in the name of a workbook's sheet. It is empty for any other sheet."""
    _, found, title = name.rpartition(_SHEET)
    return title if found else ""


def _sheets_of_workbook(name: str, content: bytes, wanted: str | None, zone: str | None) -> list[Sheet]:
    """The sheets of an xlsx workbook, with the values of its formulas: the `wanted` one, the `zone`'s, or all."""
    import openpyxl

    sheets: list[Sheet] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It remarks on styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = [sheet for sheet in book.worksheets if tidy(sheet.title) == tidy(wanted or zone)]
            for sheet in chosen if wanted else chosen or book.worksheets:
                sheet.reset_dimensions()  # The size that a file states may be wrong.
                sheets.append((f"{name}{_SHEET}{sheet.title}", list(sheet.iter_rows(values_only=True))))
    except Exception as error:  # openpyxl passes on whatever its XML parser raises.
        raise FileError(f"{name} is a damaged workbook: {error}") from None
    if wanted and not sheets:
        raise unknown("sheet", wanted, book.sheetnames)
    return sheets
