"""Public problems, files and real runeqp transcripts, where a copy lies beside the checkout."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from conftest import ENVIRONMENT, SHARED, needs_shared

import eqp_cli
from eqp_cli.control.keywords import BLOCKS
from eqp_cli.control.values import TYPE_NAMES
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading

pytestmark = needs_shared


def table(path):
    with open(SHARED / path, newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))


def corpus(name):
    p = load_problem(str(SHARED / "corpus" / f"{name}.npz"), Reading())
    return p.H, p.g, p.A, p.c, p.f


def run_checker(name, *arguments):
    command = [sys.executable, "-B", SHARED / "tools" / name, *arguments]
    run = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("checker", ["transcripts.py", "files.py"])
def test_checkers(checker):
    run_checker(checker)


@pytest.mark.parametrize("part", range(4))
def test_corpus(part):
    names = [row["name"] for row in table("corpus/expected.tsv") if row["name"] != "A0NSDSDS"]
    run_checker("score.py", "--seconds=120", *names[part::4])


def test_a0nsdsds_is_bounded():
    """The corpus lists it as unbounded. Dense algebra shows that it has minimizers, so that is what we must report."""
    H, g, A, c, _ = problem = corpus("A0NSDSDS")
    singles = np.diff(A.indptr) == 1
    free = np.setdiff1d(np.arange(g.size), A[singles].indices)
    H_free, A_free = H[free][:, free], A[~singles][:, free].toarray()
    Z = scipy.linalg.null_space(A_free)
    values, vectors = np.linalg.eigh(Z.T @ (H_free @ Z))
    flat = Z @ vectors[:, np.abs(values) < 1e-12]
    assert np.sort(np.abs(values))[flat.shape[1]] > 0.05
    assert values[0] > -1e-12
    # The flat directions move only variables that H ties to none but variables fixed at zero, and that g ignores.
    moved = free[np.abs(flat).max(axis=1) > 1e-10]
    assert set(H[moved].indices) <= set(A[singles & (c == 0)].indices)
    assert not g[moved].any()
    assert moved.size - np.linalg.matrix_rank(A[:, moved].toarray()) == flat.shape[1]
    assert eqp_cli.solve(*problem).outcome == "solved"


@pytest.mark.parametrize("name", ["AUG3DC", "GENHS28", "CVXQP3_M"])
@pytest.mark.filterwarnings(
    "error:with the preconditioner asked for", "error:the factorization asked for", "ignore:the first basis"
)
def test_every_preconditioner_and_factorization(name):
    from test_controls import SUITED

    problem = corpus(name)
    expected, x = (
        next(row["objective"] for row in table("corpus/expected.tsv") if row["name"] == name),
        eqp_cli.solve(*problem).x,
    )
    for preconditioner, factorization in SUITED:
        options = {"preconditioner": preconditioner, "factorization": factorization}
        result = eqp_cli.solve(*problem, D=np.linspace(1, 2, x.size), options=options)
        assert result.inform["sbls_inform"]["preconditioner"] == preconditioner
        assert result.objective == pytest.approx(float(expected), rel=1e-9)
        assert np.abs(result.x - x).max() <= 1e-7 * np.abs(x).max(), options


def test_every_keyword_of_galahad_is_known():
    for row in table("galahad/keywords.tsv"):
        keyword = BLOCKS[row["block"]][row["keyword"].lower()]
        assert TYPE_NAMES[type(keyword.default)] == row["type"]
        assert row["field"] in ("-", keyword.field)
