"""Writing a file whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from energy_gym.errors import FileError, ParameterError

_partial_files: set[Path] = set()

_SECONDS_BETWEEN_TRIES = (0.01, 0.05, 0.2, 0.5)


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise ParameterError(f"{name} must be a file's path, not {repr(value)[:60]}")
    return Path(value)


def require_writable(path: Any) -> Path:
    """Make the folder of `path`, and refuse a path that cannot be written, before long work depends on it."""
    target = as_path("path", path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir():
            raise FileError(f"cannot write {target}: it is a folder")
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror}") from None
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"cannot write {target}: its folder is read-only")
    return target


def _replace(partial: Path, target: Path) -> None:
    """Windows refuses to replace a file that is open. A reader or a virus scanner soon lets go of it."""
    for seconds in _SECONDS_BETWEEN_TRIES:
        try:
            partial.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    try:
        partial.replace(target)
    except PermissionError as error:
        raise PermissionError(error.errno, "it is read-only, or another program has it open") from None


@contextmanager
def written_atomically(path: Any) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Until then the old one stays."""
    target = require_writable(path)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        _partial_files.add(partial)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, target)
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
        _partial_files.discard(partial)


def discard_partial_files() -> None:
    """For a process that is about to end without unwinding."""
    for partial in list(_partial_files):
        with suppress(OSError):
            partial.unlink()


def write_text(path: Any, text: str) -> None:
    """Write UTF-8 with the line endings of `text`, on every system."""
    with written_atomically(path) as file:
        # The text may name a file whose name the locale could not decode.
        file.write(text.encode("utf-8", "surrogateescape"))


def picture_format(path: Any) -> str:
    suffix = as_path("path", path).suffix.lstrip(".").lower() or "png"
    if suffix not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise FileError(f"cannot write {path}: a picture must be .png, .svg, .pdf or .jpg")
    return suffix


def write_figure(path: Any, figure: Any) -> None:
    """Save a matplotlib figure in the format that the path's suffix names."""
    suffix = picture_format(path)
    with written_atomically(path) as file:
        figure.savefig(file, format=suffix)
