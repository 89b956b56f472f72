"""Public problems, files and real runeqp transcripts, where a copy lies beside the checkout."""

import csv
import subprocess
import sys

import numpy as np
import pytest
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
    names = [row["name"] for row in table("corpus/expected.tsv")]
    run_checker("score.py", "--seconds=120", *names[part::4])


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
