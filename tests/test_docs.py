"""The examples in the manual run as they are printed."""

import re
import shutil

import pytest
from conftest import ROOT
from doc_examples import blocks, check_python_sessions, check_shell_session

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

SESSIONS = [
    pytest.param(block, id=f"{page.stem}-{k}") for page in PAGES for k, block in enumerate(blocks(page, "console"))
]


@pytest.mark.parametrize("session", SESSIONS)
def test_shell_sessions(session, tmp_path):
    if "jq " in session and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    check_shell_session(session, tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.stem)
def test_python_sessions(page):
    check_python_sessions(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
