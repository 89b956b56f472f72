"""One small problem with names, and the means to read it from files, for the tests of what other programs write."""

import numpy as np
from examples import dense_solution
from formats.test_formats import mutations

from eqp_cli import InputError
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.problems.parts import load_parts
from eqp_cli.formats.source import Reading

H = np.array([[5.0, 2, 0], [2, 6, -1], [0, -1, 3]])
g = np.array([1.5, -4, 7])
A = np.array([[1.0, 3, -2], [4, 0, 5]])
b = np.array([6.0, -2.5])
X = dense_solution(H, g, A, -b)[0]
VARIABLES, ROWS = ["tin", "lead", "zinc"], ["mass", "cost"]
PLAIN = {"H": "5 2 0\n2 6 -1\n0 -1 3\n", "g": "1.5\n-4\n7\n", "A": "1 3 -2\n4 0 5\n", "b": "6\n-2.5\n"}


def assert_is_the_problem(problem, sign=1):
    """With its variables in any order, if they have their names."""
    names = problem.variable_names or []
    order = [names.index(name) for name in VARIABLES] if sorted(names) == sorted(VARIABLES) else [0, 1, 2]
    assert (sign * problem.H.toarray()[order][:, order]).tolist() == H.tolist()
    assert (sign * problem.g[order]).tolist() == g.tolist()
    assert (problem.A.toarray()[:, order].tolist(), (-problem.c).tolist()) == (A.tolist(), b.tolist())
    assert problem.maximize == (sign < 0)


class Files:
    """Saves contents in a folder and reads them, keeping the warnings of the last reading."""

    def __init__(self, folder):
        self.folder, self.warnings = folder, []

    def save(self, name, content):
        """A path stands for itself, and a function is given the path to write."""
        path = self.folder / name
        if callable(content):
            content(path)
        elif isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            path = content
        return str(path)

    def _reading(self, **options):
        self.warnings = []
        return Reading(warn=self.warnings.append, **options)

    def parts(self, header=None, suffix=".csv", **contents):
        paths = {
            name: "identity" if content is None else self.save(name + suffix, content)
            for name, content in contents.items()
        }
        return load_parts(paths if "w" in paths else {"H": "identity"} | paths, self._reading(header=header))

    def problem(self, content, name="problem", **options):
        return load_problem(self.save(name, content), self._reading(**options))


def refused_mutants(read, sample, count, seed=5):
    """Each mutant gives finite data or an InputError. Returns how many were refused."""
    refused = 0
    for data in mutations(sample, seed, count):
        try:
            problem = read(data)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert all(np.isfinite(part).all() for part in (problem.H.data, problem.A.data, problem.g, problem.c))
    return refused
