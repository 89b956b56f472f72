"""The examples in the manual run as they are printed."""

import doctest
import re
import shutil
import subprocess

import pytest
from conftest import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


SESSIONS = [
    pytest.param(block, id=f"{page.stem}-{k}") for page in PAGES for k, block in enumerate(blocks(page, "console"))
]


@pytest.mark.parametrize("session", SESSIONS)
def test_shell_sessions(session, tmp_path):
    if "jq " in session and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    for folder in ("sample_problems", "specs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    lines = session.splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith(("$ ", "> ")))
    expected = "".join(f"{line}\n" for line in lines if not line.startswith(("$ ", "> ")))
    run = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=120
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(expected, run.stdout, flags), run.stdout + run.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.stem)
def test_python_sessions(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
