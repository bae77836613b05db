"""Scripts that are replaced only while nobody has edited them."""

import zlib
from pathlib import Path

from .._files import Target, file_path, require_replaceable, write_text

#: The programs, and what starts a comment in their scripts.
SCRIPTS = {"mumax3": "//", "oommf": "#"}
_LONGEST = 10**8  # characters


def write_script(target: Target, script: str, program: str) -> None:
    """Write to an open file, or by name where nothing is lost by that."""
    if not hasattr(target, "write"):
        require_unedited(file_path("path", target), program)
    write_text(target, _signed(script, program))


def require_unedited(path: Path, program: str) -> None:
    """Refuse to lose any file but a script for this program, just as it was written."""

    def is_unedited(path: Path) -> bool:
        with path.open(encoding="utf-8", errors="replace") as file:
            text = file.read(_LONGEST)
        return text == _signed(text.partition("\n")[2], program)

    require_replaceable(path, f"an unedited script that spinlib wrote for {program}", is_unedited)


def _signed(script: str, program: str) -> str:
    """Put a line on top, by which a script is later known to be untouched."""
    checksum = zlib.crc32(script.encode())
    remark = f"Written by spinlib, which never replaces it once edited ({checksum:08x})"
    return f"{SCRIPTS[program]} {remark}\n{script}"
