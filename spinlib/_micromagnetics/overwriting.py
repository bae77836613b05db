"""Which existing files a table and its exports may replace."""

import zlib
from functools import partial
from pathlib import Path

from .._files import Target, file_path, require_csv, require_replaceable, write_text

_COMMENT = {"mumax3": "//", "oommf": "#"}
_LONGEST_SCRIPT = 10**8  # characters


def signed(script: str, kind: str) -> str:
    """Put a line on top, by which a script is later known to be untouched."""
    checksum = zlib.crc32(script.encode())
    remark = f"Written by spinlib, which never replaces it once edited ({checksum:08x})"
    return f"{_COMMENT[kind]} {remark}\n{script}"


def require_same_kind(path: Path, kind: str) -> None:
    """Refuse to lose a file. `kind` is "mumax3" or "oommf", and anything else is CSV."""
    if kind in _COMMENT:
        script = f"an unedited script that spinlib wrote for {kind}"
        require_replaceable(path, script, partial(_is_untouched, kind=kind))
    else:
        require_csv(path)


def _is_untouched(path: Path, kind: str) -> bool:
    with path.open(encoding="utf-8", errors="replace") as file:
        text = file.read(_LONGEST_SCRIPT)
    return text == signed(text.partition("\n")[2], kind)


def write(target: Target, text: str, kind: str) -> None:
    """Write to an open file, or by name where nothing is lost by that."""
    if not hasattr(target, "write"):
        require_same_kind(file_path("path", target), kind)
    write_text(target, text)
