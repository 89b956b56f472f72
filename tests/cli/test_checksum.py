"""The checksum of x in the summary, and what `diff` sees by it."""

import json
import math
from fractions import Fraction
from itertools import combinations, count, islice
from pathlib import Path

import numpy as np
import pytest
from conftest import MANUAL, SAMPLES
from in_process import command

from eqp_cli.report.checksum import checksum_text, weights
from eqp_cli.report.compare.checksums import checksum_in, checksums_agree
from eqp_cli.report.compare.tolerance import Tolerance

DEFAULT = Tolerance(1e-8, 1e-10, lenient=True)
# SplitMix64's first outputs from the seed 0, as its reference implementation gives them.
PUBLISHED_OUTPUTS = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
both_modes = pytest.mark.parametrize("mode", [[], ["--answers"]], ids=["plain", "answers"])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def splitmix64():
    for state in count(0x9E3779B97F4A7C15, 0x9E3779B97F4A7C15):
        z = state % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            z = (z ^ z >> shift) * factor % 2**64
        yield z


def log_of(name, x, estimate="1E-12"):
    """Store the log of a problem whose minimizer is x. Its objective is f, and so tells nothing."""
    Path("p.json").write_text(json.dumps({"w": [1] * len(x), "x0": list(x), "f": 1e40}))
    Path(name).write_text(command("solve", "p.json").stdout.replace("x 1E-12", f"x {estimate}"))
    return name


def agree(x, y):
    return checksums_agree(*(checksum_in(f"   checksum       {checksum_text(v)}") for v in (x, y)), DEFAULT)


def changed(x, place, changes):
    y = x.copy()
    y[place : place + len(changes)] += changes
    return y


def test_the_line_holds_the_documented_sums():
    outputs = list(islice(splitmix64(), 6))
    assert outputs[:3] == PUBLISHED_OUTPUTS
    w = [Fraction(bits, 2**64) - (bits < 2**63) for bits in outputs]
    first, second = (round(float((-8 * w[k] - 11 * w[k + 2] + 11 * w[k + 4]) / 9), 10) for k in (0, 1))
    line = f"   checksum       {first:.10E} {second:.10E} (n = 3, norm 1.9437E+00, largest 1.2222E+00)"
    assert line in command("solve", MANUAL).stdout.splitlines()
    assert "checksum" not in command("solve", SAMPLES / "infeasible.json").stdout


@both_modes
@pytest.mark.parametrize("changes", [[1e-5], [1e-5, -1e-5], [1e-5, -2e-5, 1e-5]])
@pytest.mark.parametrize("scale", [1, 1e12])
def test_logs_whose_x_differ_only_in_the_middle(mode, changes, scale):
    x = np.linspace(1, 2, 101)
    pair = log_of("a", scale * x), log_of("b", scale * changed(x, 50, changes))
    run = command("diff", *pair, *mode)
    assert (run.exit_code, "checksum" in run.stdout, run.stdout.endswith("\n1 difference\n")) == (1, True, True)
    assert command("diff", *pair, *mode, "--rtol=1e-4").exit_code == 0
    assert command("diff", *pair, *mode, f"--atol={1e-4 * scale}").exit_code == 0


@both_modes
def test_a_sum_that_cancels_prints_as_zero_and_keeps_its_tolerance(mode):
    x, w = np.linspace(1e6, 2e6, 101), weights(101)[0]
    x[50] -= (w @ x) / w[50]
    assert "   checksum       0.0000000000E+00 " in Path(log_of("a", x)).read_text()
    assert command("diff", "a", log_of("b", changed(x, 40, [0.01])), *mode).exit_code == 0
    assert "   checksum       0.0000000000E+00 " not in Path("b").read_text()
    assert command("diff", "a", log_of("b", changed(x, 40, [100])), *mode).exit_code == 1


@pytest.mark.parametrize("n", [3, 100, 10**4, 10**6])
def test_what_the_checksum_sees_at_every_size(n):
    rng = np.random.default_rng(n)
    x = rng.normal(size=n)
    step = 1e-7 * np.linalg.norm(x)
    assert 0.5 <= np.abs(weights(n)).min() < np.abs(weights(n)).max() < 1
    for place in {0, n // 2 - 1, n - 3}:
        swapped = x.copy()
        swapped[[place, place + 1]] = x[[place + 1, place]]
        assert not agree(x, swapped)
        for changes in ([step], [100 * step, -100 * step], [100 * step, -200 * step, 100 * step]):
            assert not agree(x, changed(x, place, changes))
    for pattern in (np.ones(n), (-1.0) ** np.arange(n), rng.choice([-1, 1], n)):
        assert agree(x, x * (1 + 1e-8 * pattern))
        assert agree(np.ones(n), 1 + 1e-8 * pattern)


def test_every_swap_in_a_short_vector_is_seen():
    x = np.arange(30.0)
    for i, j in combinations(range(30), 2):
        y = x.copy()
        y[[i, j]] = j, i
        assert not agree(x, y)


def test_rounding_error_does_not_show():
    x = np.cos(np.arange(1000.0))
    assert checksum_text(x) == checksum_text(np.nextafter(x, 2))
    assert checksum_text(np.array([0.6, 0.8]) * (1 - 1e-15)) == checksum_text(np.array([0.6, 0.8]) * (1 + 1e-15))


@pytest.mark.parametrize("x", [[0.0, -0.0], [5e-324, 0.0], [1e300, -1e300]])
def test_extreme_values(x):
    found = checksum_in("checksum " + checksum_text(np.array(x)))
    assert found.norm == pytest.approx(math.hypot(*x), rel=1e-4, abs=0)
    assert {checksum_text(np.array([v, v])) for v in (math.nan, math.inf, 1.7e308)} == {"-"}


@pytest.mark.parametrize("options", [[], ["--rtol=1e-12"]])
def test_estimates_are_relative_to_the_largest_entry_even_if_it_is_not_shown(options):
    x = changed(np.full(21, 1e-3), 10, [1000])
    log_of("a", x, "1E-06")
    assert command("diff", "a", log_of("b", x + 1.9e-3, "1E-06"), "--answers", *options).exit_code == 0
    for place, change in ((0, 2.1e-3), (7, 0.1)):
        log_of("b", changed(x, place, [change]), "1E-06")
        assert command("diff", "a", "b", "--answers", *options).exit_code == 1


def test_printing_does_not_part_answers_that_agree_within_their_estimates():
    pair = log_of("a", [1.0000499, 1], "1E-06"), log_of("b", [1.0000501, 1], "1E-06")
    assert command("diff", *pair, "--answers", "--rtol=1e-9").exit_code == 0


@pytest.mark.parametrize(
    "damage", ["-", "NaN 1.0 (n = 3, norm 1.0E+00, largest 1.0E+00)", "1.0 1.0 (n = 3, norm 9.9E+999, largest 1.0)"]
)
def test_a_damaged_line_is_a_difference(damage):
    log = Path(log_of("a", [1, 2, 3])).read_text()
    Path("b").write_text(log.replace(checksum_text(np.array([1.0, 2, 3])), damage))
    assert command("diff", "a", "b").exit_code == 1
