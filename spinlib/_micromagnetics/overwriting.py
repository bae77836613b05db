"""Which existing files a table and its exports may replace."""

import zlib
from pathlib import Path
from typing import IO, Any

from .._files import FileName, file_path, write_text

Target = FileName | IO[Any]

_COMMENT = {"mumax3": "//", "oommf": "#"}
_OWN_CSV = (b"T (K),m,", b"T[K],M[A/m]", b"# mammos csv", b"file,order,")
_MOST_BYTES = 10**8  # no script is longer


def signed(script: str, kind: str) -> str:
    """Put a line on top, by which a script is later known to be untouched."""
    checksum = zlib.crc32(script.encode())
    remark = f"Written by spinlib, which never replaces it once edited ({checksum:08x})"
    return f"{_COMMENT[kind]} {remark}\n{script}"


def require_replaceable(path: Path, kind: str) -> None:
    """Refuse to lose a file. `kind` is "mumax3" or "oommf", and anything else is CSV."""
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise ValueError(f"cannot tell what '{path}' holds: {error.strerror}") from error
    if kind in _COMMENT:
        text = content.decode(errors="replace").replace("\r\n", "\n")
        if text == signed(text.partition("\n")[2], kind):
            return
        cause = f"it has been edited, or is no script that spinlib wrote for {kind}"
    else:
        if content.startswith(_OWN_CSV) or (path.suffix.lower() == ".csv" and b"\0" not in content):
            return
        cause = "it is not a CSV file"
    raise ValueError(f"will not replace '{path}', since {cause}: give another name, or delete it")


def write(target: Target, text: str, kind: str) -> None:
    """Write to an open file, or by name where nothing is lost by that."""
    if not hasattr(target, "write"):
        require_replaceable(file_path("path", target), kind)
    write_text(target, text)
