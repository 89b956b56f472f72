"""--mpiexec: MUMPS on two real ranks, which talk over shared memory and the loopback interface alone.

The tests with ranks skip where Open MPI or the extra mpi is absent, unless GALAHAD_EQP_REQUIRE_MPI is set.
"""

import gc
import importlib.util
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import MANUAL, SAMPLES
from examples import MANUAL_X, banded, dense_solution, document, grid_network
from in_process import command

from eqp_cli.linalg.backends.mumps import MumpsAnalysis, messages, ranks
from eqp_cli.linalg.backends.protocol import FactorizationError

MPIEXEC = (
    "mpiexec --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo -n 2"
)
WORDS = tuple(shlex.split(MPIEXEC))
MARK = "GALAHAD_EQP_TEST_RUN"  # a variable by which a test knows its own processes


def has_mpi():
    if sys.platform != "linux" or not all(map(importlib.util.find_spec, ("mpi4py", "mumps"))):
        return False
    version = shutil.which("mpiexec") and subprocess.run(["mpiexec", "--version"], capture_output=True).stdout
    return b"open-mpi" in (version or b"")


needs_mpi = pytest.mark.skipif(
    not (os.environ.get("GALAHAD_EQP_REQUIRE_MPI") or has_mpi()), reason="Open MPI or the extra mpi is not installed"
)


def processes(cli):
    """The environment of each live process that this test started, by its id."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"{MARK}={cli.folder}" in (variables := path.read_text(errors="replace").split("\0")):
                found[int(path.parent.name)] = variables
    return found


def rank(cli, number):
    return next((pid for pid, names in processes(cli).items() if f"OMPI_COMM_WORLD_RANK={number}" in names), None)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def marked(cli, monkeypatch):
    """The command, with its processes marked. None of them may be left at the end."""
    import conftest

    monkeypatch.setitem(conftest.ENVIRONMENT, MARK, str(cli.folder))
    yield cli
    left = processes(cli)
    for pid in left:
        os.kill(pid, signal.SIGKILL)
    assert not left


def wrapper(cli, script):
    return f"sh {cli.write('launch.sh', script)}"


def slow_problem(cli):
    """A random sparse H fills in, and takes MUMPS minutes."""
    n, rng = 40_000, np.random.default_rng(0)
    rows, columns = rng.integers(n, size=(2, 8 * n))
    H = sp.tril(sp.coo_array((np.ones(8 * n), (rows, columns)), shape=(n, n)) + 50 * sp.eye_array(n)).tocoo()
    arrays = {"H_type": "coordinate", "H_row": H.row, "H_col": H.col, "H_val": H.data, "g": np.ones(n)}
    np.savez(cli.folder / "slow.npz", index_base=0, **arrays)
    return "slow.npz"


def start_factorizing(cli):
    def megabytes():
        pid = rank(cli, 0)
        return pid and int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20

    run = cli.start("solve", slow_problem(cli), MANUAL, "--format=json", "--mpiexec", MPIEXEC)
    wait_until(lambda: (megabytes() or 0) > 100)
    return run


def factorize(M, kind="indefinite", ordering=None):
    U = sp.triu(sp.csr_array(M), format="csr")
    return MumpsAnalysis(WORDS, U, kind, None, ordering).factorize(U)


@pytest.fixture(scope="module")
def ranks_here():
    yield ranks.ranks_of(WORDS)
    ranks.ranks_of(WORDS).stop()


@needs_mpi
def test_several_factors_with_their_inertia(ranks_here):
    rng = np.random.default_rng(1)
    matrices = [M + M.T for M in (rng.normal(size=(n, n)) for n in (1, 7, 500))]  # the last has a large root
    H, _, A, _ = banded()
    matrices.append(np.block([[H, A.T], [A, -1e-14 * np.eye(len(A))]]))
    for M, factors in [(M, factorize(M)) for M in matrices]:
        b = rng.normal(size=len(M))
        assert factors.negative == (np.linalg.eigvalsh(M) < 0).sum()
        assert factors.solve(b) == pytest.approx(np.linalg.solve(M, b), rel=1e-6)
        assert factors.entries >= np.count_nonzero(np.triu(M))


@needs_mpi
def test_a_tiny_pivot_stays_and_a_zero_one_is_refused(ranks_here):
    factors = factorize(np.diag([1.0, -1e-30]))
    assert (factors.negative, factors.solve(np.ones(2))[1]) == (1, pytest.approx(-1e30))
    with pytest.raises(FactorizationError):
        factorize(np.ones((2, 2)))
    assert ranks_here.alive


@needs_mpi
@pytest.mark.parametrize("ordering", [None, "amd", "metis", "rcm"])
def test_single_precision_and_orderings(ranks_here, ordering):
    H, g, _, _ = banded()
    x = factorize(H.astype(np.float32), "definite", ordering).solve(g)
    assert (x.dtype, x) == (np.float32, pytest.approx(np.linalg.solve(H, g), abs=1e-4))


@needs_mpi
def test_messages_far_longer_than_a_pipe(ranks_here):
    diagonal = np.arange(1.0, 100_001)
    assert factorize(sp.diags_array(diagonal)).solve(diagonal**2) == pytest.approx(diagonal)


@needs_mpi
def test_a_long_chain_does_not_overflow_the_stack(ranks_here):
    n = 200_000
    M = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    np.testing.assert_allclose(factorize(M).solve(M @ np.ones(n)), 1)


@needs_mpi
def test_collected_factors_are_freed_on_the_ranks(ranks_here):
    factors = factorize(np.eye(2))
    request = messages.Message({"task": "solve", "key": factors._key}, (np.ones(2),))
    assert ranks_here.ask(request).arrays[0].tolist() == [1, 1]
    del factors
    gc.collect()
    with pytest.raises(ranks.RanksError, match="KeyError"):
        ranks_here.ask(request)


@needs_mpi
def test_every_outcome_on_one_set_of_ranks_behind_a_banner(marked):
    H, g, A, c = grid_network(6)
    files = [
        marked.write("banded.json", document(*banded())),
        marked.write("network.json", document(H.toarray(), g, A.toarray(), c)),
        marked.write("saddle.json", document(np.diag([1, -1, 1]), [0, 0, 0], [[1, 0, 1]], [1])),
        SAMPLES / "infeasible.json",
        SAMPLES / "linear_unbounded.json",
    ]
    script = f'echo started >> starts; echo Welcome; head -c 200000 /dev/zero >&2; printf Hello; {MPIEXEC} "$@"'
    script += "; echo ended $? >> starts"
    run = marked("solve", *files, "--format=json", "--mpiexec", wrapper(marked, script))
    results = [json.loads(line) for line in run.stdout.splitlines()]
    assert [r["outcome"] for r in results] == ["solved", "solved", "unbounded", "infeasible", "unbounded"]
    assert results[0]["x"] == pytest.approx(dense_solution(*banded())[0], rel=1e-9)
    assert results[1]["x"] == pytest.approx(dense_solution(H, g, A[:-1], c[:-1])[0], rel=1e-9)
    assert ["mumps" in r["route"] for r in results[:2]] == [True, True]
    assert (run.returncode, len(results[1]["dependent_rows"]), marked.read("starts")) == (4, 1, "started\nended 0\n")


@needs_mpi
def test_resolve_info_and_jobs(marked):
    run = marked(
        "resolve", MANUAL, "-", "--format=json", "--mpiexec", MPIEXEC, input='{}\n{"g": [0, 0, 0], "c": [0, 0]}'
    )
    first, second = map(json.loads, run.stdout.splitlines())
    assert (first["x"], second["x"], "mumps" in second["route"]) == (pytest.approx(MANUAL_X), [0, 0, 0], True)
    assert "(mumps)" in marked("info", MANUAL, "--mpiexec", MPIEXEC).stdout
    run = marked("solve", MANUAL, MANUAL, "-q", "--jobs=2", "--mpiexec", MPIEXEC)
    assert run.stdout == "MANUAL\tsolved\t4.44444444444444E-01\n" * 2


@needs_mpi
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_no_rank_outlives_a_signal(marked, name, code):
    with start_factorizing(marked) as run:
        run.send_signal(signal.Signals[name])
        assert (run.wait(30), run.stderr.read().strip()) == (code, "")
    if name == "SIGKILL":  # which leaves nobody to wait for them
        wait_until(lambda: not processes(marked), 10)


@needs_mpi
def test_no_rank_outlives_a_closed_pipe(marked):
    with marked.start("resolve", MANUAL, "-", "-q", "--mpiexec", MPIEXEC) as run:
        print("{}", file=run.stdin, flush=True)
        assert ("solved" in run.stdout.readline(), rank(marked, 1) is not None) == (True, True)
        run.stdout.close()
        print("{}", file=run.stdin, flush=True)
        assert run.wait(30) == 141


@needs_mpi
def test_no_rank_outlives_a_time_limit(marked):
    result = marked.result(slow_problem(marked), "--time-limit=3", "--mpiexec", MPIEXEC)
    assert (result["outcome"], result["exit"]) == ("time_limit", 5)


@needs_mpi
def test_a_launcher_that_never_starts_is_ended_too(marked):
    result = marked.result(MANUAL, "--time-limit=0.5", "--mpiexec", wrapper(marked, "sleep 100"))
    assert result["outcome"] == "time_limit"


@needs_mpi
@pytest.mark.parametrize("number", [0, 1])
def test_a_rank_that_dies_costs_one_problem(marked, number):
    with start_factorizing(marked) as run:
        os.kill(rank(marked, number), signal.SIGKILL)
        lost, after = map(json.loads, run.communicate(timeout=60)[0].splitlines())
    assert (run.returncode, lost["outcome"], lost["status"], after["outcome"]) == (1, "failed", -10, "solved")
    assert all(words in lost["message"] for words in ("ranks were lost", "signal 9", "more machines"))


@needs_mpi
@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo there is no such queue >&2; exit 3", '(exit code 3), saying "there is no such queue"'),
        (f'{MPIEXEC} --stdin none "$@"', "passes its standard input"),
        (f'{MPIEXEC} "$@" | sed -u s/W3s/W3t/', "changed rank 0's output"),
        (f'echo "raise ImportError(\'no libdmumps\')" > mumps.py; PYTHONPATH=. {MPIEXEC} "$@"', "no libdmumps"),
    ],
    ids=["refusal", "no input", "damage", "no library"],
)
def test_a_launcher_that_fails_is_run_once_and_explained(marked, script, words):
    result = marked.result(MANUAL, "--mpiexec", wrapper(marked, f"echo started >> starts; {script}"))
    assert (result["exit"], result["status"], marked.read("starts")) == (1, -10, "started\n")
    assert words in result["message"]


@needs_mpi
def test_info_explains_it_too_and_no_shell_reads_the_command(marked):
    run = marked("info", MANUAL, "--mpiexec", "echo '$HOME' ; touch made")
    assert (run.returncode, "$HOME ; touch made" in run.stderr, (marked.folder / "made").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--mpiexec", ""], "names no command"),
        (["--mpiexec", "mpiexec '-n 2"], "no closing quotation"),
        pytest.param(
            ["--mpiexec", "no-such-launcher -n 2"],
            "no program 'no-such-launcher'",
            marks=pytest.mark.skipif(os.name != "posix", reason="Windows is refused first"),
        ),
        (["--mpiexec", "mpiexec", "--scheduler", "never used"], "cannot be combined"),
    ],
)
def test_refusals(arguments, words):
    run = command("solve", MANUAL, *arguments)
    assert (run.exit_code, words in run.stderr) == (2, True)


@pytest.mark.skipif(os.name != "posix", reason="Windows is refused first")
def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mumps", None)
    run = command("solve", MANUAL, "--mpiexec", "true")
    assert (run.exit_code, "galahad-eqp[mpi]" in run.stderr) == (2, True)


def test_a_line_that_is_changed_lost_or_repeated_is_noticed():
    sent = messages.Message({"key": 1}, (np.arange(10_000.0), np.arange(0), np.arange(3, dtype=np.int32)))
    lines = list(messages.lines_of(sent))
    got = messages.read_message(iter(b"[1,0]:" + line.replace(b"\n", b"\r\n") for line in lines).__next__)
    assert got.facts == sent.facts
    for ours, theirs in zip(got.arrays, sent.arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    for middle in ([], [lines[1]] * 2, [lines[1][:100] + b"warning" + lines[1][100:]], [lines[1][:20]]):
        with pytest.raises(messages.Damaged):
            messages.read_message(iter([lines[0], *middle, *lines[2:]]).__next__)
