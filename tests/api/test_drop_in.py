"""`from eqp_cli import eqp`, beside the real module."""

import importlib.util
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from examples import MANUAL_X

from eqp_cli import eqp

G, C, A_VAL = np.array([0, 2.0, 0]), np.array([3.0, 0]), np.array([2, 1, 0, 0, 1, 1.0])


def report_of(package):
    environment = os.environ | {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE"}
    script = [sys.executable, ROOT / "tests" / "galahad_script.py", package]
    return json.loads(subprocess.run(script, env=environment, capture_output=True, check=True).stdout)


def outer_keys(shape):
    """Without what is inside the records of Fortran's own solvers."""
    return {
        key: value if not isinstance(value, dict) else sorted(value) if key[1:] == "ls_inform" else outer_keys(value)
        for key, value in shape.items()
    }


@pytest.mark.skipif(not importlib.util.find_spec("galahad"), reason="galahad-optrove is not installed")
def test_a_script_gives_what_galahad_gives():
    ours, theirs = report_of("eqp_cli"), report_of("galahad")
    assert ours["answers"] == pytest.approx(theirs["answers"], abs=1e-9)
    assert json.dumps(ours["options"], sort_keys=True).split() == json.dumps(theirs["options"], sort_keys=True).split()
    assert outer_keys(ours["inform"]) == outer_keys(theirs["inform"])


def load(options=None, H_type="diagonal"):
    eqp.initialize()
    eqp.load(3, 2, H_type, 3, None, None, None, "dense", 6, None, None, None, options)


def solve(g=G, H=(1.0, 1, 1), A=A_VAL, x=None):
    return eqp.solve_qp(3, 2, 1.0, g, 3, np.array(H), 6, A, C, np.zeros(3) if x is None else x, np.zeros(2))


def test_strided_arrays_and_answers_in_place():
    load()
    x = np.zeros(6)[::2]
    assert solve(np.repeat(G, 2)[::2], x=x)[0] is x
    assert x == pytest.approx(MANUAL_X)
    eqp.terminate()
    assert eqp.information()["obj"] == pytest.approx(4 / 9)


def test_statuses():
    load()
    with pytest.warns(RuntimeWarning, match="-25"):
        eqp.resolve_qp(3, 2, 0.0, G, C, np.zeros(3), np.zeros(2))
    with pytest.warns(RuntimeWarning, match="conflict"):
        solve(A=np.ones(6))
    assert eqp.information()["status"] == -5
    solve(H=(-1.0, -1, -1))
    assert eqp.information()["status"] == -44


def test_resolve_specfile_and_reset(tmp_path, capsys):
    load()
    solve()
    assert eqp.resolve_qp(3, 2, 0.0, 2 * G, 2 * C, np.zeros(3), np.zeros(2))[0] == pytest.approx(2 * MANUAL_X)
    (tmp_path / "a.spc").write_text("BEGIN EQP\n print-level 1\n preconditioner-used 1\nEND\n")
    eqp.reset_control(eqp.read_specfile(tmp_path / "a.spc"))
    solve()
    assert eqp.information()["sbls_inform"]["preconditioner"] == 1
    assert "optimality  phase) =  4.44444E-01" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: load({"foo": 1}), ValueError, "unrecognised option"),
        (lambda: load({"gltr_options": {"itmax": 1.5}}), TypeError, "must be an integer"),
        (lambda: load({"prefix": "x" * 31}), TypeError, "too long"),
        (lambda: load(H_type="banded"), ValueError, "storage scheme"),
        (lambda: solve(g=G[:2]), TypeError, "g must be a 1D double array of length 3 not given 2"),
        (lambda: solve(g=None), TypeError, "1D double array"),
        (lambda: solve(g=G * np.nan), ValueError, "NaN"),
    ],
)
def test_errors(call, error, words):
    load()
    with pytest.raises(error, match=words):
        call()


def test_nothing_works_before_initialize(monkeypatch):
    monkeypatch.setattr(eqp, "_state", None)
    with pytest.raises(Exception, match="has not been initialised"):
        eqp.information()
