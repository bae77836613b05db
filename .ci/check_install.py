"""Install the library as a user would, outside the checkout, and run the README's examples.

The sources are a wheel built here, and the last commit by its git URL.
"""

import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SIMULATED = re.compile(r"([\d.]+) \+- ([\d.]+)")


def run(folder: Path, *command: str | Path) -> str:
    """Return what a command prints, run with nothing of the checkout on Python's path."""
    done = subprocess.run(
        ["env", "-u", "PYTHONPATH", *command], cwd=folder, stdout=subprocess.PIPE, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\n{shlex.join(map(str, command))} failed")
    return done.stdout


def agree(printed: str, stated: str) -> bool:
    """Compare two outputs: simulated values within their errors, and all the rest exactly."""
    if SIMULATED.sub("", printed) != SIMULATED.sub("", stated):
        return False
    for new, old in zip(SIMULATED.findall(printed), SIMULATED.findall(stated), strict=True):
        value, error, old_value, old_error = map(float, (*new, *old))
        if abs(value - old_value) > 4 * math.hypot(error, old_error) or error > 3 * old_error:
            return False
    return True


def check(requirement: str, folder: Path) -> None:
    """Install into a new environment, and compare the README's example with its stated output."""
    readme = (ROOT / "README.md").read_text()
    example, output = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", readme, re.S)[0]
    commands = re.findall(r"^spinlib (.*)$", readme, re.M)
    assert commands, "the README shows no spinlib command"

    venv.create(folder / "env", with_pip=True)
    tools = folder / "env" / "bin"
    run(folder, tools / "pip", "install", "--quiet", requirement)
    shutil.copytree(ROOT / "book" / "samples", folder / "book" / "samples")
    assert list(folder.glob("env/lib/*/site-packages/spinlib/py.typed")), "py.typed is missing"
    printed = run(folder, tools / "python", "-W", "error", "-c", example)
    if not agree(printed, output):
        sys.exit(f"the README's example printed\n{printed}\ninstead of\n{output}")
    for arguments in commands:
        assert "Tc" in run(folder, tools / "spinlib", *shlex.split(arguments, comments=True))
    print(f"{requirement}: the README's examples work")


with tempfile.TemporaryDirectory() as scratch:
    work = Path(scratch)
    run(work, sys.executable, "-m", "build", "--outdir", work / "dist", ROOT)
    (wheel,) = work.glob("dist/*.whl")
    check(str(wheel), work / "wheel")
    check(f"git+{ROOT.as_uri()}", work / "git")
