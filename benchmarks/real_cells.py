"""The theory on cells of many sites, against release 1.0.0 as the git history has it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .measure import Row, from_small_process
from .ours import CORPUS, corpus_file

ROOT = Path(__file__).parents[1]
RELEASE = "6c1b504"
WEAK_LINK = ROOT / "tests/readers/cases/slow-multisite/inpsd.dat"
# Each piece of work runs in a new process, and leaves numbers that both sides must agree on.
SCRIPT = """
import contextlib, io, json, re, resource, time, warnings
import numpy as np
import spinlib as sl
from spinlib._cli import main
warnings.simplefilter("ignore")
{setup}
start = time.process_time()
{work}
seconds = time.process_time() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak, np.ravel(result).tolist()]))
"""
TABLE = (
    "table = sl.micromagnetics(model, method='cgf'); result = [*table.m, *(table.A / table.A[0])]"
)
COMMAND = f"""
theories = ["--compare", "--method", "cgf"] if hasattr(sl, "Temperature") else []  # not in 1.0.0
with contextlib.redirect_stdout(io.StringIO()) as out:
    main([{str(WEAK_LINK)!r}, *theories])
rows = re.findall(r"[gf][ft] .* ([0-9.]+)$", out.getvalue(), re.M)
result = np.array(rows[:7], dtype=float) / 1000
"""
FILM = "model = sl.film(sl.ferromagnet('sc', 1.0, 0.05, 1.5), 20)"
CURVE = "result = sl.solve(model, np.linspace(0.1, 9, 50), 0, 'qgf', 'callen').m"


def timed(library: Path, setup: str, work: str) -> tuple[float, float, np.ndarray]:
    """Return the processor seconds on one thread, the gigabytes and the result."""
    environment = os.environ | {"PYTHONPATH": str(library), "OPENBLAS_NUM_THREADS": "1"}
    script = SCRIPT.format(setup=setup, work=work)
    out = subprocess.check_output([sys.executable, "-c", script], cwd=library, env=environment)
    seconds, peak, result = json.loads(out)
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, np.array(result)


def reading(name: str) -> str:
    path = corpus_file(f"{name}_mammos")
    return f"model = sl.read({str(path)!r}, K=0.05)"


def rows() -> Iterator[Row]:
    cases = [
        ("`spinlib FILE --compare --method cgf` on 12 sites with one weak link", "", COMMAND, 10),
        ("Quantum m(T) of a film of 20 layers, 50 temperatures", FILM, CURVE, 5),
    ]
    if CORPUS:
        cases.append(("The theory's table of Co3Mn2Ge, 10 sites", reading("Co3Mn2Ge"), TABLE, 10))
        cases.append(("The theory's table of Fe16N2, 16 sites", reading("Fe16N2"), TABLE, 15))
    for _, setup, work, _ in cases[:2]:
        timed(ROOT, setup, work)  # may compile
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "spinlib"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name, setup, work, target in cases:
            ours, _, new = timed(ROOT, setup, work)
            theirs, _, old = timed(Path(folder), setup, work)
            assert len(new) >= 7 and np.abs(new - old).max() < 1e-3, f"{name}: the results differ"
            baseline = f"spinlib 1.0.0: {theirs:.0f} s"
            yield Row(name, f"{ours:.1f} s", baseline, theirs / ours, target)
    if CORPUS:
        seconds, gigabytes, _ = from_small_process(timed, ROOT, reading("Fe3Y"), TABLE)
        name = "The theory's table of Fe3Y, 27 sites and 46,746 bonds"
        yield Row(name, f"{seconds:.0f} s", f"Fe16N2: {ours:.1f} s", seconds / ours, 20, True)
        yield Row("Its memory", f"{gigabytes:.2f} GB", "2 GB", gigabytes / 2, 1, True)
