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
from typing import Any

from energy_gym.errors import EnergyGymError, FileError, TooLargeError
from energy_gym.prices.options import unsettled
from energy_gym.prices.records import rows_of_json
from energy_gym.support.extras import library

MOST_BYTES = 500 * 10**6
"""Over all files, packed or unpacked."""

Sheet = tuple[str, Any]
"""A name for messages, and the rows or a DataFrame."""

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
_DEEPEST = 3
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _separator(lines: list[str]) -> str | None:
    """A comma is the last choice, since it is also a decimal mark."""
    filled = [line for line in lines if line.strip()]
    dated = [line for line in filled if len(re.findall(r"\d", line)) >= 6] or filled
    dated = [re.sub(r'"[^"]*"', "", line) for line in dated]
    marks = [mark for mark in "\t;|," if 2 * sum(mark in line.strip(" ") for line in dated) > len(dated)]
    if marks == ["|", ","] and any(
        "|" not in line and line.count(",") == dated[-1].count(",") for line in filled
    ):
        return ","  # The heading has no bar, so the bars are inside cells.
    return marks[0] if marks else None


class Unpacker:
    def __init__(self, encoding: str | None, repairs: list[str]) -> None:
        self._encoding, self._repairs, self._left = encoding, repairs, MOST_BYTES

    def _afford(self, name: str, size: int) -> None:
        if size > self._left:
            raise TooLargeError(
                f"{name} takes the prices past {MOST_BYTES // 10**6} MB, unpacked; read fewer at once"
            )

    def _wanted(self, names: list[str]) -> list[str]:
        paths = [PurePosixPath(name) for name in names]
        suffixes = {
            name: path.suffix.lower()
            for name, path in zip(names, paths, strict=True)
            if not any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)
        }
        read = _SUFFIXES if set(suffixes.values()) & set(_SUFFIXES) - {".txt"} else (*_SECOND_CHOICES, ".txt")
        for name, suffix in suffixes.items():
            if suffix not in read:
                why = (
                    "beside other tables"
                    if suffix in _SECOND_CHOICES
                    else "not a table in a format that is read"
                )
                self._repairs.append(f"passed over {name}, which is {why}")
        return [name for name, suffix in suffixes.items() if suffix in read]

    def sheets(self, path: Path) -> Iterator[Sheet]:
        name = str(path)
        try:
            files = [path]
            if path.is_dir():
                # Windows would sort the paths themselves without regard to case.
                inside = sorted(path.rglob("*"), key=lambda each: each.parts)
                found = [each.relative_to(path).as_posix() for each in inside if each.is_file()]
                files = [path / each for each in self._wanted(found)]
            self._afford(name, sum(file.stat().st_size for file in files))
            for file in files:
                name = str(file)
                with file.open("rb") as stream:
                    yield from self._open(name, stream, 0)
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

    def _open(self, name: str, stream: Any, depth: int) -> Iterator[Sheet]:
        content = stream.read(self._left + 1)
        self._afford(name, len(content))
        if depth > _DEEPEST:
            raise FileError(f"{name} is packed more than {_DEEPEST} times over")
        if content.startswith(b"\x1f\x8b"):
            yield from self._open(name, gzip.GzipFile(fileobj=io.BytesIO(content)), depth + 1)
        elif content.startswith(b"PK\x03\x04"):
            yield from self._archive(name, content, depth)
        elif content.startswith(b"PAR1"):
            yield name, self._parquet(name, content)
        elif kinds := [
            kind for start, kind in _UNREAD.items() if re.match(start, content[:2000], re.IGNORECASE)
        ]:
            raise FileError(f"{name} is {kinds[0]}, which energy-gym does not read; save it as .xlsx or .csv")
        else:
            self._left -= len(content)
            yield name, self._rows(self._decoded(name, content))

    def _archive(self, name: str, content: bytes, depth: int) -> Iterator[Sheet]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            self._afford(name, size)
            if "xl/workbook.xml" in archive.namelist():
                self._left -= size
                yield from _workbook(name, content)
                return
            for member in self._wanted(
                [each for each in sorted(archive.namelist()) if not each.endswith("/")]
            ):
                with archive.open(member) as stream:
                    yield from self._open(f"{name}/{member}", stream, depth + 1)

    def _parquet(self, name: str, content: bytes) -> Any:
        file = library("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(each) for each in range(file.metadata.num_row_groups)]
        size = sum(max(group.total_byte_size, 8 * group.num_rows * group.num_columns) for group in groups)
        self._afford(name, size)
        self._left -= size
        return file.read().to_pandas()

    def _decoded(self, name: str, content: bytes) -> str:
        encoding = self._encoding or next(
            (each for mark, each in _MARKS.items() if content.startswith(mark)), None
        )
        if encoding is None and content[:200].count(0) > min(len(content), 200) // 4:
            encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
        for guess in [encoding] if encoding else ["utf-8", "cp1252"]:
            try:
                text = content.decode(guess)
            except UnicodeError:
                continue
            if guess == "cp1252" and not encoding:
                self._repairs.append(f"read {name} as Windows-1252, since it is not UTF-8")
            return text.replace("\ufeff", "").rstrip("\x1a\0")
        raise unsettled(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}", "encoding")

    @staticmethod
    def _rows(text: str) -> list[Any]:
        if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
            return rows_of_json(text)
        declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
        separator = declared[1] if declared else _separator(text[:50_000].splitlines()[:200])
        if separator is None:  # Columns lined up with spaces.
            return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]
        return list(csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True))


def _workbook(name: str, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It remarks on styles, which do not matter here.
            book, sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True), []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets.append((f"{name}, sheet {sheet.title}", list(sheet.iter_rows(values_only=True))))
            return sheets
    except Exception as error:  # openpyxl passes on whatever its XML parser raises.
        raise FileError(f"{name} is a damaged workbook: {error}") from None
