"""Output files that are either whole or left as they were, and never replace another kind."""

import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

FileName = str | os.PathLike[str]
Target = FileName | IO[Any]

_OWN_CSV = (b"kT,", b"hx,hy,", b"smaller,", b"T (K),m,", b"T[K],", b"# mammos csv", b"file,order,")


def file_path(name: str, value: FileName) -> Path:
    """Return the path that an argument names."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"{name} = {value!r} must be the name of a file")
    path = Path(os.path.expanduser(value))
    if os.path.isdir(path):
        raise ValueError(f"{name} = '{path}' is a directory: give the name of a file")
    return path


def require_writable(path: Path) -> None:
    """Refuse, before any work is done, a place where no file can be written."""
    if not os.path.isdir(path.parent):
        raise ValueError(f"cannot write '{path}': its folder does not exist")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise ValueError(f"cannot write '{path}': permission denied")
    # Renaming over a file, or being root, would get round its owner's wish.
    if os.path.exists(path) and not path.stat().st_mode & 0o222:
        raise ValueError(f"cannot write '{path}': it is read-only")


def require_replaceable(path: Path, kind: str, is_ours: Callable[[Path], bool]) -> None:
    """Refuse to lose a file that holds anything but an earlier output of the same kind."""
    try:
        if not path.is_file() or not path.stat().st_size or is_ours(path):
            return
    except OSError as error:
        raise ValueError(f"cannot tell what '{path}' holds: {error.strerror}") from error
    raise ValueError(
        f"will not replace '{path}', since it is not {kind}: give another name, or delete it"
    )


def require_csv(path: Path) -> None:
    """Refuse to lose a file, unless it is text that is named as CSV, or starts as ours do."""
    require_replaceable(path, "a CSV file", _is_csv)


def _is_csv(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(io.DEFAULT_BUFFER_SIZE)
    return start.startswith(_OWN_CSV) or (path.suffix.lower() == ".csv" and b"\0" not in start)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    require_writable(path)
    if os.path.exists(path) and not path.is_file():  # a pipe or a device must not be renamed over
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".spinlib-{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write '{path}': {error.strerror}") from error
    finally:
        if os.path.exists(partial):
            partial.unlink()


def write_text(target: Target, text: str) -> None:
    """Write to a file by its name, whole or not at all, or to one that is open."""
    if not hasattr(target, "write"):
        with replacing(file_path("path", target)) as file:
            file.write(text.encode())
        return
    binary = isinstance(target, io.RawIOBase | io.BufferedIOBase)
    target.write(text.encode() if binary or "b" in str(getattr(target, "mode", "")) else text)


def write_csv(target: Target, text: str) -> None:
    """Write to an open file, or by name where nothing but a CSV file is lost by that."""
    if not hasattr(target, "write"):
        require_csv(file_path("path", target))
    write_text(target, text)
