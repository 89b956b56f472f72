"""--explain, --least-norm, --radius and --standard-errors: their text, their files, and `diff` on both."""

import csv
import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from conftest import MANUAL, ROOT
from in_process import command

import eqp_cli
from eqp_cli.control.settings import Extras
from eqp_cli.core.assemble import assemble
from eqp_cli.report.explanation import explanation_rows
from eqp_cli.report.result_files import result_bytes

STORED = ROOT / "tests" / "stored" / "1.4.0"
ROADS = ["HARBOUR", "HILL", "RIDGE", "LANE", "ROAD", "PATH"]
PLACES = ["QUAY", "MILL", "CHURCH", "TOWER"]
HEIGHTS = np.array([0, 12.5, 31, 40])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, content):
    Path(path).write_text(content if isinstance(content, str) else json.dumps(content, default=np.ndarray.tolist))
    return path


def differences(count):
    return np.array([np.eye(count)[j] - np.eye(count)[i] for i, j in itertools.combinations(range(count), 2)])


def survey(errors, rows=range(6), **more):
    """Differences in height between four places, with errors added to some."""
    A, rows = differences(4), list(rows)
    b = A @ HEIGHTS + [errors.get(row, 0) for row in range(6)]
    names = {"variable_names": PLACES, "constraint_names": [ROADS[row] for row in rows]}
    return {"name": "SURVEY", "H": "identity", "A": A[rows], "b": b[rows]} | names | more


def floating(**more):
    """The first two variables can move together, and the last is free."""
    H = [[1, -2, 0, 0], [-2, 4, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]]
    return {"name": "FLOATING", "H": H, "g": [-5, 10, -1, 0], "variable_names": PLACES} | more


def text_of(problem, *options):
    return command("solve", write("p.json", problem), *options).stdout


def result_of(problem, *options):
    return json.loads(text_of(problem, "--format=json", *options))


def values(text, label):
    return re.findall(rf"(?m)^   {label:14} (.*)", text)


def test_without_the_option_a_conflict_has_its_size_and_a_hint():
    text = text_of(survey({0: 9}))
    assert values(text, "conflict") == ["3 rows disagree by 9, so every x misses one of them by 3 or more."]
    assert "--explain" in values(text, "hint")[0]
    assert not values(text, "x") and not values(text, "explanation")


def test_a_certificate_shows_its_largest_entries():
    weights = np.array([1, 2, 3, 4, 50, 60, 70, 80, 100])
    problem = {"H": "identity", "A": np.vstack([np.eye(9), weights]), "c": [0] * 9 + [1]}
    (line,) = values(text_of(problem), "certificate")
    assert re.findall(r"row (\d+)", line) == ["4", "5", "6", "7", "8", "9"] and line.endswith(" and 4 more")


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (9, "lower b from 21.5 to 12.5 (that is, raise c from -21.5 to -12.5)"),
        (-12.5, "raise b from 0 to 12.5 (that is, lower c from 0 to -12.5)"),
        (0.00001, "lower b from 12.50001 to 12.5 (that is, raise c from -12.50001 to -12.5)"),
    ],
)
def test_a_typo_is_named_with_its_remedy(error, remedy):
    text = text_of(survey({0: error}), "--explain")
    assert values(text, "explanation") == [f"Row HARBOUR is off by {abs(error):g}; no other row would explain it."]
    assert values(text, "remedy") == [f"In row 1, {remedy}."]
    assert not values(text, "hint")


def test_the_point_of_least_violation_is_shown():
    problem = survey({3: -8})
    text, x = text_of(problem, "--explain"), np.linalg.lstsq(problem["A"], problem["b"])[0]
    assert [float(value) for value in values(text, "x")[0].split()] == pytest.approx(x, rel=1e-4)
    norm = np.linalg.norm(problem["A"] @ x - problem["b"])
    assert values(text, "violation")[0].endswith(f"by {norm:.6g} in the 2-norm; at worst, row LANE by 4.")


def test_rows_that_could_equally_be_to_blame_are_named():
    (line,) = values(text_of(survey({0: 9}, rows=[0, 1, 3]), "--explain"), "explanation")
    assert "2 other rows could equally be to blame" in line
    assert sorted(re.findall("[A-Z]{4,}", line)) == ["HARBOUR", "HILL", "LANE"]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_typing_in_the_remedies_mends_the_model(seed, unit):
    rng, A = np.random.default_rng(seed), differences(9)
    b, rows = A @ rng.normal(size=9) * unit, rng.choice(len(A), 3, replace=False)
    b[rows] += rng.normal(size=3) * [1, 100, 0.01] * unit
    text = text_of({"H": "identity", "A": A, "b": b}, "--explain")
    remedies = re.findall(r"In row (\d+), \w+ b from \S+ to (\S+) ", text)
    assert sorted(int(row) - 1 for row, _ in remedies) == sorted(rows) and "3 rows" in values(text, "suspects")[0]
    for row, value in remedies:
        b[int(row) - 1] = float(value)
    assert result_of({"H": "identity", "A": A, "b": b})["outcome"] == "solved"


def test_long_lists_are_cut_with_a_count():
    b = np.ones((14, 3))
    b[:, 0] += np.arange(1, 15)
    problem = {"H": "identity", "A": np.eye(14).repeat(3, axis=0), "b": b.ravel()}
    lines = values(text_of(problem, "--explain"), "explanation")
    assert len(lines) == 11 and lines[-1].startswith("4 more rows are off")
    (line,) = values(text_of({"H": "zero", "n": 3000}, "--explain"), "undetermined")
    assert line.startswith("3000 of 3000 variables move: 1, 2, ") and " 12 and 2988 more" in line


def test_counts_that_were_not_made():
    def lines(problem, explanation):
        result = replace(eqp_cli.solve(**problem), explanation=explanation)
        return "\n".join(text for _, text in explanation_rows(assemble(**problem), result, Extras(explain=True)))

    suspects = [{"row": row, "off_by": 1.0, "alternatives": None} for row in range(2, 5001)]
    text = lines({"H": [[1]], "A": np.ones((5000, 1)), "b": np.arange(5000)}, {"suspects": suspects})
    assert "4996 more rows" in text and "other rows might" in text and "None" not in text
    text = lines({"H": [[1, 0], [0, 0]]}, {"free_directions": None, "undetermined": [2]})
    assert "not counted" in text and "1 of 2 variables moves: 2." in text and "None" not in text


def test_an_open_model_says_so_and_offers_what_was_not_given():
    for options in ([], ["--explain"], ["--least-norm"], ["--explain", "--least-norm"]):
        text = text_of(floating(), *options)
        assert values(text, "unique")[0].startswith("no")
        offered = re.findall(r"--[a-z-]+", "".join(values(text, "hint")))
        assert sorted(offered + options) == ["--explain", "--least-norm"]
    assert "2 free directions" in values(text, "explanation")[0]
    assert values(text, "undetermined") == ["3 of 4 variables move: QUAY, MILL, TOWER."]
    assert result_of(floating(), "--least-norm")["x"] == pytest.approx([1, -2, 1, 0])


def test_a_determined_model_has_nothing_to_mend():
    text = text_of(survey({}), "--explain")
    assert "no free direction" in values(text, "explanation")[0]
    assert not any(values(text, label) for label in ("unique", "hint", "remedy"))


def test_an_unbounded_model_names_what_moves_most():
    problem = {"H": "zero", "g": [1, 0, 0, 0], "A": [[4, 1, 0, 0], [2, 0, -1, 0], [0, 0, 0, 1]]}
    (line,) = values(text_of(problem | {"variable_names": PLACES}), "moving most")
    assert line.startswith("MILL rises by 1, CHURCH falls by 0.5, QUAY falls by 0.25, for")
    assert values(text_of(problem), "moving most")[0].startswith("variable 2 rises by 1, ")


def test_radius_is_the_control_and_overrides_it():
    expected = command("solve", MANUAL, "--set=trust-region-radius=0.5").stdout
    assert "(boundary)" in expected and values(expected, "radius") == ["5.00000000E-01"]
    assert command("solve", MANUAL, "--radius=0.5", "--set=radius=7").stdout == expected
    assert command("solve", MANUAL, "--radius=inf", "--set=radius=0.5").stdout == command("solve", MANUAL).stdout
    for bad in ("0", "-1", "nan", "wide"):
        run = command("solve", MANUAL, "--radius", bad)
        assert (run.exit_code, run.stdout, "--radius" in run.stderr) == (2, "", True)


@pytest.mark.parametrize("style", ["--format=text", "--format=json"])
def test_standard_errors_of_no_fit_are_bad_input(style):
    for arguments, place in (
        (["solve", MANUAL, MANUAL], "manual.json: "),
        (["resolve", MANUAL, write("u", "{}\n{}")], "u: line 2: "),
    ):
        run = command(*arguments, "--standard-errors", style)
        assert run.exit_code == 2 and f"{place}standard errors need a least-squares problem" in run.stderr
        assert len(re.findall(r'\(bad_input\)|"bad_input"', run.stdout)) == 2


def test_workers_give_the_same_text(cli):
    paths = [write("a.json", survey({0: 9})), write("b.json", floating()), MANUAL]
    options = ["--explain", "--least-norm", "--radius=100"]
    run = cli("solve", *paths, *options, "--jobs=2", "--time-limit=100")
    assert (run.returncode, run.stdout) == (3, command("solve", *paths, *options).stdout)
    assert "Row HARBOUR is off by 9" in run.stdout and "2 free directions" in run.stdout


ODD_NAMES = ["a,b", "c:d", 'é"\\', "=1+1", "\0\n", "x" * 100_000]


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (survey({0: 9}, constraint_names=ODD_NAMES), ["--explain"]),
        (floating(variable_names=ODD_NAMES[:4]), ["--explain", "--least-norm"]),
        (survey({}, rows=[0, 1]), ["--radius=0.5", "--set=preconditioner-used=1"]),
        ({"H": [[1]], "g": [1]}, []),
    ],
)
def test_json_and_npz_hold_the_same_keys_and_pass_check(problem, options):
    for suffix in ("json", "npz"):
        text_of(problem, *options, f"--output=r.{suffix}")
        assert command("check", "p.json", f"r.{suffix}").exit_code == 0
    with open("r.json", encoding="ascii") as stream:
        result = json.load(stream, parse_constant=pytest.fail)
    jsonschema.validate(result, json.loads((ROOT / "eqp_cli" / "schemas" / "result.schema.json").read_text()))
    assert all(result[key] == problem.get(key) for key in ("variable_names", "constraint_names"))
    assert (result["explanation"] is not None) == ("--explain" in options)
    with np.load("r.npz", allow_pickle=False) as arrays:
        assert all(arrays[key].dtype != object for key in arrays)
    assert command("diff", "r.json", "r.npz", "--rtol=0", "--atol=0").output == ""


def test_a_standard_error_left_open_is_null_in_every_file(tmp_path):
    result = eqp_cli.solve(design=[[1, 0], [1, 0], [1, 0]], observed=[1, 2, 3], standard_errors=True)
    (tmp_path / "r.npz").write_bytes(result_bytes(None, result, ".npz"))
    with np.load("r.npz") as arrays:
        fits = json.loads(arrays["fit"].item()), json.loads(result_bytes(None, result, ".json"))["fit"]
    assert [fit["standard_errors"] for fit in fits] == [[pytest.approx(3**-0.5), None]] * 2


def test_csv_holds_the_explanation():
    def last_rows(problem, count):
        text_of(problem, "--explain", "--output=r.csv")
        with open("r.csv", newline="") as stream:
            return list(csv.reader(stream))[-count:]

    expected = [["off_by", "1", "'=a,b", "-9.0"], ["alternatives", "1", "'=a,b", "0"]]
    assert last_rows(survey({0: 9}, constraint_names=["=a,b", *ROADS[1:]]), 2) == expected
    moving = [["undetermined", str(j), PLACES[j - 1], "1"] for j in (1, 2, 4)]
    assert last_rows(floating(), 4) == [["free_directions", "", "", "2"], *moving]


@pytest.mark.parametrize(
    ("old", "new", "options", "code"),
    [
        ("off by 9;", "off by 9.00001;", [], 0),
        ("off by 9;", "off by 9.001;", [], 1),
        ("off by 9;", "off by 9.001;", ["--rtol=1e-3"], 0),
        ("to 12.5 ", "to 12.5000000001 ", [], 0),
        ("to 12.5 ", "to 12.5001 ", [], 1),
        ("Row HARBOUR", "Row HILL", [], 1),
        ("In row 1,", "In row 2,", ["--rtol=0.9"], 1),
        ("lower b", "raise b", [], 1),
    ],
)
def test_diff_reads_the_sentences(old, new, options, code):
    text = text_of(survey({0: 9}), "--explain")
    assert old in text
    assert command("diff", write("a", text), write("b", text.replace(old, new)), *options).exit_code == code


def test_diff_pairs_suspects_by_row_and_variables_as_sets():
    def reported(old, new):
        return command("diff", write("a", {"explanation": old}), write("b", {"explanation": new})).stdout.splitlines()

    one, two = ({"row": row, "off_by": 1.0, "alternatives": 0} for row in (3, 8))
    assert reported({"suspects": [one, two]}, {"suspects": [two | {"off_by": 1 + 1e-12}, one]}) == []
    assert reported({"suspects": [one, two]}, {"suspects": [two | {"off_by": 2.0}]})[:-1] == [
        "explanation.suspects.row 3: only in the first",
        "explanation.suspects.row 8.off_by: 1.0 -> 2.0 (by 1.0e+00)",
    ]
    assert reported({"undetermined": [1, 2, 5]}, {"undetermined": [2, 5, 6]})[:-1] == [
        "explanation.undetermined: only in the first: 1",
        "explanation.undetermined: only in the second: 6",
    ]


@pytest.mark.parametrize(
    ("name", "options"),
    [("survey", ["--explain"]), ("open", ["--explain", "--least-norm"]), ("region", ["--radius=2"])],
)
def test_stored_results_with_these_keys(name, options):
    problem = STORED / f"{name}.json"
    write("today.log", command("solve", problem, *options, "--output=today.json").stdout)
    for stored in (STORED / f"{name}.output.json", STORED / f"{name}.output.npz"):
        assert command("check", problem, stored).exit_code == 0
        assert command("diff", stored, "today.json", "--answers").exit_code == 0
        assert command("diff", stored, STORED / f"{name}.output.json", "--rtol=0").exit_code == 0
    assert command("diff", STORED / f"{name}.output.txt", "today.log", "--answers").exit_code == 0
