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
def routes_only(monkeypatch):
    """Turn off the quick path for small problems."""
    from eqp_cli.solver import engine

    monkeypatch.setattr(engine, "small_model", lambda *arguments: None)


@pytest.fixture
def sparse_only(monkeypatch):
    """Send small problems down the routes of large ones, with no dense algebra or higher precision to fall back on."""
    from eqp_cli.linalg.backends import choice
    from eqp_cli.solver import high_precision, rank, shortcuts
    from eqp_cli.solver.small import single

    for module, name, value in (
        (choice, "DENSE_SIZE", 0),
        (choice, "DENSE_SHARE", 2),
        (shortcuts, "DENSE_SIZE", 0),
        (shortcuts, "DENSE_SHARE", 2),
        (rank, "DENSE_SIZE", 0),
        (rank, "DENSE_SHARE", 2),
        (single, "ALWAYS_DENSE", 0),
        (single, "_MOST_DENSE", 0),
        (high_precision, "MOST_UPDATES", 0),
    ):
        monkeypatch.setattr(module, name, value)
