import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLES, SHARED = ROOT / "sample_problems", ROOT.parent / "shared"
MANUAL = str(SAMPLES / "manual.json")
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

# A shell starts background jobs with Ctrl-C ignored. Our commands would inherit that, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

needs_shared = pytest.mark.skipif(
    not (SHARED / "corpus").is_dir(), reason="the public problems are not beside the checkout"
)


class Command:
    """Runs galahad-eqp as a user would, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *arguments, env=None, **options):
        command = ["galahad-eqp", *map(str, arguments)]
        options = {"capture_output": "stdout" not in options, "encoding": "utf-8", "timeout": 120} | options
        run = subprocess.run(command, cwd=self.folder, env=ENVIRONMENT | (env or {}), **options)
        assert "Traceback" not in str(run.stderr)
        return run

    def start(self, *arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            ["galahad-eqp", *map(str, arguments)], cwd=self.folder, env=ENVIRONMENT, text=True, **pipes
        )

    def result(self, *arguments, **options):
        run = self("solve", *arguments, "--format", "json", **options)
        return json.loads(run.stdout) | {"exit": run.returncode, "stderr": run.stderr}

    def write(self, name, content):
        (self.folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return name

    def read(self, name):
        return (self.folder / name).read_text()


@pytest.fixture
def cli(tmp_path):
    return Command(tmp_path)


@pytest.fixture
def never_small(monkeypatch):
    """Give small problems the strategies of larger ones."""
    from eqp_cli.solver import structure

    for name in ("ALWAYS_DENSE", "MAX_DENSE", "MAX_SMALL_SIZE"):
        monkeypatch.setattr(structure, name, 0)


@pytest.fixture
def sparse_only(monkeypatch):
    """Treat small problems as sparse, with no dense algebra or higher precision to fall back on."""
    from eqp_cli.linalg.backends import choice
    from eqp_cli.solver import high_precision, row_basis, strategies, structure

    for module in (choice, strategies, row_basis):
        monkeypatch.setattr(module, "DENSE_SIZE", 0)
        monkeypatch.setattr(module, "DENSE_SHARE", 2)
    monkeypatch.setattr(structure, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(structure, "MAX_DENSE", 0)
    monkeypatch.setattr(high_precision, "MAX_UPDATES", 0)
