"""The book's sample files and edited copies of them, and the optional corpus of real files."""

import os
import shutil
import warnings
from pathlib import Path

import pytest

import spinlib as sl

SAMPLES = Path(__file__).parents[1] / "book" / "samples"
MAIN_FILE = {
    "honeycomb": "exchange.out",
    "iron": "inpsd.dat",
    "two-sites": "inpsd.dat",
    "layered": "layered.ucf",
}
CORPUS = Path(os.environ.get("SPINLIB_CORPUS", ""))
needs_corpus = pytest.mark.skipif(
    not os.environ.get("SPINLIB_CORPUS"), reason="SPINLIB_CORPUS names no folder of real files"
)


def sample(name):
    return SAMPLES / name / MAIN_FILE[name]


def copied(name, folder, *edits):
    """Copy a sample and return its main file. An edit is (file, old, new) or (file, content)."""
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    for file, *change in edits:
        if len(change) == 1:
            (folder / file).write_text(change[0])
        else:
            text = (folder / file).read_text()
            assert change[0] in text
            (folder / file).write_text(text.replace(*change))
    return folder / MAIN_FILE[name]


def read_and_listen(path, **options):
    """Return the model, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", UserWarning)
        model = sl.read(path, **options)
    return model, "\n".join(str(warning.message) for warning in caught)


def read_quietly(path, **options):
    return read_and_listen(path, **options)[0]
