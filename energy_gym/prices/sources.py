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

MOST_BYTES = 500 * 10**6
"""Over all files, packed or unpacked."""

Sheet = tuple[str, list[Any]]
"""A name for messages, and the rows."""

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx")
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
    return next(
        (mark for mark in "\t;|," if 2 * sum(mark in line.strip(" ") for line in dated) > len(dated)), None
    )


class Unpacker:
    def __init__(self, encoding: str | None, repairs: list[str]) -> None:
        self._encoding, self._repairs, self._left = encoding, repairs, MOST_BYTES

    def _afford(self, name: str, size: int) -> None:
        if size > self._left:
            raise TooLargeError(
                f"{name} takes the prices past {MOST_BYTES // 10**6} MB, unpacked; read fewer at once"
            )

    def _wanted(self, name: str) -> bool:
        path = PurePosixPath(name)
        if any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts):
            return False
        if path.suffix.lower() not in _SUFFIXES:
            self._repairs.append(f"passed over {name}, which is not a table")
        return path.suffix.lower() in _SUFFIXES

    def sheets(self, path: Path) -> Iterator[Sheet]:
        name = str(path)
        try:
            files = [path]
            if path.is_dir():
                files = [
                    each
                    for each in sorted(path.rglob("*"))
                    if each.is_file() and self._wanted(each.relative_to(path).as_posix())
                ]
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
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise FileError(f"{name} is an old or encrypted Excel file; save it as .xlsx or .csv")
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
            for member in sorted(archive.namelist()):
                if not member.endswith("/") and self._wanted(member):
                    with archive.open(member) as stream:
                        yield from self._open(f"{name}/{member}", stream, depth + 1)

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
