"""Other numbers and containers in Python, and where messages point."""

import pickle
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from everyday import ROWS, VARIABLES, A, H, X, b, g

import eqp_cli
from eqp_cli.core.errors import InputError
from eqp_cli.core.messages import HEADER

FRAME = pd.DataFrame(H, VARIABLES, VARIABLES)
BACKWARDS = VARIABLES[::-1]


class Columns:
    """What is used of a polars DataFrame."""

    def __init__(self, **columns):
        self._columns = columns

    @property
    def columns(self):
        return list(self._columns)

    def __getitem__(self, key):
        return self._columns[key]

    def __array__(self, *arguments, **options):
        return np.column_stack(list(self._columns.values()))


class Coordinates:
    """What is used of an xarray DataArray."""

    dims = indexes = None

    def __init__(self, values, **indexes):
        self._values, self.ndim, self.dims = values, values.ndim, tuple(indexes)
        self.indexes = {name: index for name, index in indexes.items() if index}
        self.coords = {name: SimpleNamespace(dims=(name,)) for name in self.indexes}

    def __array__(self, *arguments, **options):
        return self._values


@pytest.mark.parametrize("number", [Decimal, Fraction])
def test_exact_numbers(number):
    parts = [np.frompyfunc(number, 1, 1)(part).tolist() for part in (H, g, A, -b)]
    assert eqp_cli.solve(*parts, f=number(1), time_limit=number(60)).x == pytest.approx(X)


@pytest.mark.parametrize(
    "changes",
    [
        {"A": [sp.csr_array(A[:1]), sp.coo_matrix(A[1:])]},
        {"A": [A[0].tolist(), sp.coo_array(A[1])]},
        {"A": [pd.Series(A[0], VARIABLES), pd.Series(A[1], VARIABLES).iloc[::-1]]},
        {
            "A": tuple(pd.Series(A[k, ::-1], BACKWARDS, name=ROWS[k]) for k in (1, 0))[::-1],
            "b": pd.Series(b, ROWS)[::-1],
        },
        {"A": Columns(zinc=A[:, 2], tin=A[:, 0], lead=A[:, 1])},
        {"g": Columns(name=np.array(BACKWARDS, dtype=object), cost=g[::-1])},
        {"g": Coordinates(g[::-1], metal=BACKWARDS), "A": Coordinates(A[:, ::-1], row=None, metal=BACKWARDS)},
        {"g": pd.Series(g[::-1], ["ZINC", "Lead", "tin"])},
    ],
)
def test_rows_and_labels_in_other_containers(changes):
    parts = {"H": FRAME, "g": pd.Series(g, VARIABLES), "A": pd.DataFrame(A, None, VARIABLES), "b": b}
    assert eqp_cli.solve(**parts | changes).x == pytest.approx(X)


def test_a_list_of_series_binds_with_no_keyword_given():
    rows = [pd.Series(A[0], VARIABLES), pd.Series(A[1], VARIABLES).iloc[::-1]]
    assert eqp_cli.solve(H, g, rows, -b).x == pytest.approx(X)
    with pytest.raises(InputError, match="has labels"):
        eqp_cli.solve_many(H, [pd.Series(g, VARIABLES)] * 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": [[1, 1, 1], pd.Series(A[1], VARIABLES)]}, "row 1 of A has no labels"),
        ({"A": [pd.Series(A[0], VARIABLES), pd.Series({"tin": 1})]}, "in row 1 of A but not in row 2"),
        ({"A": [sp.csr_array(A[:1]), sp.csr_array(A[1:, :2])]}, "item 2 of A has 2 columns"),
        ({"A": Columns(tin=A[:, 0], lead=A[:, 1], iron=A[:, 2])}, "'iron' is in A"),
        ({"g": Coordinates(g, metal=["tin", "lead", "iron"])}, "'iron' is in g"),
        ({"g": [Fraction(10**400), 1, 1]}, "too large"),
        ({"options": [1]}, "options cannot be"),
        ({"spec": 3}, "spec cannot be"),
        ({"time_limit": [1, 2]}, "time_limit cannot be"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        eqp_cli.solve(FRAME, **changes)


def test_a_solvers_messages_fit_a_solver():
    solver = eqp_cli.Solver(H, g, pd.DataFrame(A, ROWS, VARIABLES))
    with pytest.raises(InputError, match="'iron' is in A but not in the problem"):
        solver.update(A=pd.DataFrame(A, ROWS, ["tin", "lead", "iron"]))
    for table in (H, FRAME):
        with pytest.raises(InputError, match="3 by 3") as caught:
            solver.solve(g=table)
        assert "Solver" not in str(caught.value)


def test_a_users_text_is_not_taken_for_an_option(tmp_path):
    with pytest.raises(InputError, match=r"a --header file\.json: there is no such"):
        eqp_cli.read(tmp_path / "a --header file.json")
    error = pickle.loads(pickle.dumps(InputError("'--param': pass " + HEADER + ".")))
    assert (str(error), str(error.for_python())) == ("'--param': pass --header.", "'--param': pass header=True.")


def test_the_solvers_notes_point_at_the_caller():
    with pytest.warns(RuntimeWarning) as caught:
        eqp_cli.solve(H, g, A, -b, precision="single", options={"SBLS.symmetric-linear-equation-solver": "feral"})
    assert {warning.filename for warning in caught} == {__file__}
