"""strict=True."""

import json
import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import eqp_cli

pytestmark = pytest.mark.filterwarnings("error")
H, G = np.array([[2.0, 1], [1, 2]]), np.ones(2)


def test_read(tmp_path):
    path = tmp_path / "p.json"
    path.write_text(json.dumps({"H": [[1]], "descripton": "a test"}))
    with pytest.raises(eqp_cli.InputError, match=r"descripton.*strict=True"):
        eqp_cli.read(path, strict=True)
    path.write_text(json.dumps({"H": [[1]], "lb": [0]}))
    with pytest.warns(UserWarning, match="ignore_bounds=True"):
        eqp_cli.read(path, ignore_bounds=True, strict=True)


@pytest.mark.parametrize("call", [eqp_cli.solve, eqp_cli.Solver])
def test_a_misspelt_keyword(call, tmp_path):
    (tmp_path / "typo.spc").write_text("BEGIN EQP\n print-levle 1\nEND\n")
    with pytest.raises(eqp_cli.InputError, match=r"print-levle.*strict=True"):
        call(H, G, spec=tmp_path / "typo.spc", strict=True)


def test_a_control_that_cannot_be_followed():
    solver = pickle.loads(pickle.dumps(eqp_cli.Solver(H, G, options={"preconditioner-used": 5}, strict=True)))
    with pytest.raises(eqp_cli.InputError, match=r"needs D.*strict=True"):
        solver.solve()


def test_sound_input_and_a_delicate_answer_pass():
    assert eqp_cli.solve(aslinearoperator(H), G, strict=True).outcome == "solved"
    assert eqp_cli.solve([[1, 1], [1, 1 + 1e-12]], [1, 2], strict=True).warnings
