"""A checkpoint of release 1.0 knows its model by a digest, which includes the notes."""

import json
from pathlib import Path

import pytest
from sample_files import CASES, CORPUS, SAMPLES, needs_corpus, read_quietly

from spinlib._model.parameters import first_fingerprint, further_terms
from spinlib._readers.omitted import NAMES

# What 1.0.0 made of each file that it read right. A skew cell has no digest here, since the last
# digit of its positions depends on the processor.
RECORDED = json.loads(Path(__file__).with_name("read-by-1.0.0.json").read_text())
FOLDERS = {"samples": SAMPLES, "cases": CASES, "corpus": CORPUS}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_corpus] * ("corpus" in name)) for name in RECORDED]
)
def test_the_same_hamiltonian_has_the_same_digest(name):
    folder, _, file = name.partition("/")
    options, notes, digest = (RECORDED[name][key] for key in ("options", "notes", "digest"))
    if "halfJ" in name:
        options = {"pairs": "once"}
    for terms in "auto", "isotropic":
        model = read_quietly(FOLDERS[folder] / file, terms=terms, leave_out=NAMES, **options)
        if terms == "isotropic" or not further_terms(model):
            assert [old for note in model.notes for old in note.formerly] == notes
            assert digest in (None, first_fingerprint(model))
