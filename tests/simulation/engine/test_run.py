import csv
import json
import pickle
from itertools import product
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from magnets import unequal_pair

import spinlib as sl
from spinlib._printing import with_error

# A run may fail its test of drift by chance.
pytestmark = pytest.mark.filterwarnings("ignore:not equilibrated")

VERSION_1 = Path(__file__).parents[2] / "release" / "1.0.0" / "run.npz"


@pytest.fixture(scope="module")
def run():
    model = unequal_pair(K=0.2).replace(labels=["=Fe", "Cö"], notes=["a <note>"])
    kT = [[2.0, 3.0], [4.0, 5.0]]
    return sl.monte_carlo(model, kT, (2, 3, 2), (0.1, 0, 0.3), 600, 2**70, periodic=(1, 0, 1))


def rewritten(path, change):
    """Apply `change` to the dict of an archive's members, with fresh checksums."""
    with ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_saved_run_holds_all_that_is_needed_to_repeat_it(run, tmp_path):
    run.save(tmp_path / "no suffix")
    back = sl.load(tmp_path / "no suffix")
    assert back.model == run.model
    assert (back.method, back.algorithm, back.seed) == ("monte_carlo", "heat-bath", 2**70)
    options = {"periodic": back.periodic, "equilibration": back.equilibration, **back.options}
    again = sl.monte_carlo(
        back.model, back.kT, back.cells, back.h, back.sweeps, back.seed, **options
    )
    for other in back, again, pickle.loads(pickle.dumps(run)):
        np.testing.assert_equal(other._values, run._values)
    with np.load(tmp_path / "no suffix", allow_pickle=False) as plain:
        assert np.array_equal(plain["values/m"], run.m)
        assert json.loads(plain["header.json"])["version"] == 3


def test_version_1_stays_readable():
    old = sl.load(VERSION_1)
    assert (old.cells, old.sweeps, old.seed) == ((8, 8, 8), 4000, 1)
    assert old.model.J.tolist() == [1.0] * 16
    assert old.kT.tolist() == [1.0, 1.8]
    assert old.m == pytest.approx([0.81127, 0.53614], abs=2e-3)  # a separate program's values


@pytest.mark.slow
def test_cut_or_corrupted_files_are_refused_or_read_rightly(run, tmp_path):
    path = tmp_path / "run.npz"
    run.save(path)
    whole = path.read_bytes()
    for length in range(0, len(whole), 397):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"run\.npz.*truncated or damaged"):
            sl.load(path)
    for place in range(0, len(whole), 61):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x24]) + whole[place + 1 :])
        try:
            back = sl.load(path)
        except ValueError as error:
            assert "run.npz" in str(error)
        else:  # the byte was a date or some such
            np.testing.assert_equal(back._values, run._values)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda m: m.pop("values/m_error.npy"), "lacks values/m_error"),
        (lambda m: m.pop("header.json"), "not a spinlib run"),
        (lambda m: m.update({"values/m.npy": m["model/cell.npy"]}), "a number for each kT"),
        (
            lambda m: m.update({"header.json": m["header.json"].replace(b'ion": 3', b'ion": 4')}),
            "format version 4.*upgrade",
        ),
    ],
)
def test_edited_files_are_refused(run, tmp_path, change, message):
    run.save(tmp_path / "run.npz")
    rewritten(tmp_path / "run.npz", change)
    with pytest.raises(ValueError, match=message):
        sl.load(tmp_path / "run.npz")


def test_a_pickle_inside_is_never_loaded(run, tmp_path):
    run.save(tmp_path / "run.npz")
    np.save(tmp_path / "objects.npy", np.full((2, 2), 0.5, dtype=object))
    objects = (tmp_path / "objects.npy").read_bytes()
    rewritten(tmp_path / "run.npz", lambda members: members.update({"values/m.npy": objects}))
    with pytest.raises(ValueError, match="allow_pickle"):
        sl.load(tmp_path / "run.npz")


def test_paths_that_cannot_be_used(run, tmp_path):
    with pytest.raises(ValueError, match="cannot read.*missing"):
        sl.load(tmp_path / "missing")
    for write in run.save, run.to_csv:
        with pytest.raises(ValueError, match="cannot write"):
            write(tmp_path / "missing" / "run")
        with pytest.raises(ValueError, match="directory"):
            write(tmp_path)


def test_csv_has_every_digit(run, tmp_path):
    run.to_csv(tmp_path / "run.csv")
    with open(tmp_path / "run.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["kT"]) for row in rows] == [2, 3, 4, 5]
    assert [float(row["energy_error"]) for row in rows] == run.energy_error.ravel().tolist()
    assert [float(row["site_m_1"]) for row in rows] == run.site_m[..., 1].ravel().tolist()
    assert float(rows[3]["site_m_0_error"]) == run.site_m_error[1, 1, 0]


def test_prints_as_a_table(run):
    caption, header, *rows = repr(run).splitlines()
    assert "(2, 3, 2) cells (24 spins)" in caption
    assert header.split()[:4] == ["kT", "m", "mz", "energy"]
    assert len(rows) == 4
    assert run._repr_html_().count("<tr>") == 5


def test_unknown_quantity_lists_the_known_ones(run):
    with pytest.raises(AttributeError, match="no 'magnetization'; it has kT, m, mx"):
        _ = run.magnetization
    with pytest.raises(AttributeError, match="give llg the wave vectors"):
        _ = run.spectrum


@pytest.mark.parametrize(
    "value, error, text",
    [
        (0.677531, 0.000214, "0.67753(21)"),
        (0.677531, 0.000999, "0.6775(10)"),
        (-12.34, 1.26, "-12.3(13)"),
        (4.2666e7, 8.3e3, "4.26660(83)e7"),
        (-3.431e-21, 2e-24, "-3.4310(20)e-21"),
        (0.00002, 0.0013, "0.0000(13)"),
        (1.0, 0.0, "1"),
    ],
)
def test_error_in_brackets(value, error, text):
    assert with_error(value, error) == text


def test_no_writer_replaces_a_file_of_another_kind(run, tmp_path):
    writers = {"run": run.save, "model": run.model.save, "table": run.to_csv}
    for name, write in writers.items():
        (tmp_path / name).touch()
        write(tmp_path / name)
        write(tmp_path / name)
    sl.monte_carlo(run.model, 1.0, 2, sweeps=200, checkpoint=tmp_path / "checkpoint.csv")
    (tmp_path / "inpsd.dat").write_text("simid bccFe")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for (name, write), path in product(writers.items(), before):
        if path.name != name:
            with pytest.raises(ValueError, match=f"will not replace .*{path.name}"):
                write(path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_run_keeps_what_it_warned_of(tmp_path):
    with pytest.warns((UserWarning, RuntimeWarning)) as caught:
        run = sl.monte_carlo(
            sl.ferromagnet("sc", J=-1.0), np.linspace(1, 2, 16), 3, sweeps=4, seed=1
        )
    assert [note.code for note in run.notes] == ["frustrating box", "not equilibrated"]
    assert run.notes == tuple(str(each.message) for each in caught)
    run.save(tmp_path / "run.npz")
    assert sl.load(tmp_path / "run.npz").notes == run.notes
