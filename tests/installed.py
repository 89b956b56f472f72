"""Checks of a user's installation. `.ci/run` starts this with that environment's Python, outside the checkout.

usage: installed.py bare|all      (the extras that are installed)
"""

import contextlib
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from doc_examples import ROOT, blocks, check_python_sessions, check_shell_session

import eqp_cli

COMMAND, MANUAL = Path(sys.executable).with_name("galahad-eqp"), ROOT / "sample_problems" / "manual.json"
FOR_DEVELOPERS = {"all", "test", "lint", "bench"}


def check_readme(folder):
    readme = ROOT / "README.md"
    sessions = blocks(readme, "console")
    assert sessions
    for session in sessions:
        check_shell_session(session, Path(tempfile.mkdtemp(dir=folder)))
    shutil.copytree(ROOT / "sample_problems", folder / "sample_problems")
    check_python_sessions(readme)


def check_missing_extras(folder):
    (folder / "new.mat").write_bytes(
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + b"\x89HDF\r\n\x1a\n"
    )
    with zipfile.ZipFile(folder / "H.xlsx", "w") as book:
        for part in ("[Content_Types].xml", "xl/workbook.xml"):
            book.writestr(part, "")
    with socket.create_server(("127.0.0.1", 0)) as scheduler:
        uses = {
            "plot": [COMMAND, "solve", MANUAL, "--plot", "steps.png"],
            "hdf5": [COMMAND, "solve", "new.mat"],
            "spreadsheets": [COMMAND, "solve", "-H", "H.xlsx"],
            "cvxpy": [sys.executable, "-c", "import eqp_cli.cvxpy"],
            "dask": [COMMAND, "solve", MANUAL, "--scheduler", f"tcp://127.0.0.1:{scheduler.getsockname()[1]}"],
            "mpi": [COMMAND, "solve", MANUAL, "--mpiexec", "true"],
        }
        declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(uses) == set(declared) - FOR_DEVELOPERS
        for extra, words in uses.items():
            run = subprocess.run(words, capture_output=True, text=True, timeout=120)
            assert run.returncode == (2 if words[0] == COMMAND else 1), (extra, run.stderr)
            assert f"galahad-eqp[{extra}]" in run.stderr, (extra, run.stderr)


if __name__ == "__main__":
    assert Path(eqp_cli.__file__).is_relative_to(sys.prefix)
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        {"bare": check_missing_extras, "all": check_readme}[sys.argv[1]](Path(name))
