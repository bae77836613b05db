"""Output files that are either whole or left as they were."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def writable(path: str | os.PathLike[str]) -> Path:
    """Return where a file will go, refusing at once a place where it cannot be written."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path = {path!r} must be the name of a file")
    target = Path(os.path.realpath(os.path.expanduser(path)))  # write through a link
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not an ordinary file")
    if not all(os.access(place, os.W_OK) for place in (target, target.parent) if place.exists()):
        raise ValueError(f"cannot write {path}: permission denied")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch file, which takes the place of `path` only if the block succeeds."""
    target = writable(path)
    scratch = target.with_name(f".spinlib-{secrets.token_hex(4)}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
