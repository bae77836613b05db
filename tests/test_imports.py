"""What `import spinlib` loads, and that every public name is there all the same."""

import pickle
import subprocess
import sys

import pytest
from sample_files import sample

import spinlib as sl


def loaded_by(program):
    """Return the modules that a fresh interpreter holds after it has run the program."""
    program = f"import sys, spinlib as sl; {program}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_importing_and_reading_load_no_heavy_library():
    loaded = loaded_by(f"dir(sl); sl.read({str(sample('layered'))!r})")
    assert "spinlib._readers" in loaded
    assert not loaded & {"numba", "sympy", "matplotlib", "spinlib._simulation"}


def test_a_theorys_table_a_saved_run_and_the_command_need_no_numba():
    table = f"sl.micromagnetics(sl.read({str(sample('iron'))!r}), 300, 'cgf')"
    assert "numba" not in loaded_by(f"{table}; sl.load; import spinlib._cli")


def test_a_theorys_table_and_Tc_load_no_simulation():
    magnet = "sl.ferromagnet('bcc', 10.0, a=3)"
    loaded = loaded_by(
        f"sl.micromagnetics({magnet}, 0, 'cgf'); sl.curie_temperature({magnet}, 'cgf')"
    )
    assert not loaded & {"numba", "spinlib._simulation"}


def test_every_public_name_is_listed_imported_and_pickled():
    names = {}
    exec("from spinlib import *", names)
    assert set(sl.__all__) <= set(names) & set(dir(sl))
    for name in set(sl.__all__) - {"asymptotes", "units"}:
        assert names[name].__name__ == name
        assert pickle.loads(pickle.dumps(names[name])) is getattr(sl, name)


def test_a_misspelt_name_is_an_error():
    with pytest.raises(AttributeError, match="no attribute 'montecarlo'"):
        sl.montecarlo  # noqa: B018
