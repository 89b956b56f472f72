"""Every cell of a table is data, a label, or part of a title or note that cannot be data. Else the file is refused."""

import io
import zipfile

import numpy as np
import pytest
from everyday import PLAIN, VARIABLES, A, Files, H, assert_is_the_problem, g
from random_tables import is_as_meant, random_case
from test_other_programs import workbook

from eqp_cli import InputError

NAMED = {
    "H": ",tin,lead,zinc\ntin,5,2,0\nlead,2,6,-1\nzinc,0,-1,3\n",
    "g": ",cost\ntin,1.5\nlead,-4\nzinc,7\n",
    "A": ",tin,lead,zinc\nmass,1,3,-2\ncost,4,0,5\n",
    "b": ",target\nmass,6\ncost,-2.5\n",
}
ENTRIES = "mass,tin,1\nmass,lead,3\nmass,zinc,-2\ncost,tin,4\ncost,zinc,5\n"


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def sheet(*rows):
    return workbook({f"{'ABCD'[j]}{i}": v for i, row in enumerate(rows, 1) for j, v in enumerate(row) if v != ""})


@pytest.mark.parametrize("first_seed", [0, 250, 500])
def test_a_random_table_gives_the_same_numbers_or_a_refusal(files, first_seed):
    sound = read = 0
    for seed in range(first_seed, first_seed + 250):
        case = random_case(seed)
        sound += not case.is_faulty
        try:
            problem = files.parts(**case.files)
        except InputError:
            continue
        assert not case.is_faulty and is_as_meant(problem, case.values), seed
        read += 1
    assert read > 0.75 * sound  # to refuse everything would not do


# Comment marks


@pytest.mark.parametrize("label", ["% tilt", "# of crews", "!alert", "#2", "share % net", "crew # 2"])
@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
@pytest.mark.parametrize("row", ["mass", "cost"])
def test_a_label_may_hold_a_comment_mark(files, label, separator, row):
    texts = {name: NAMED[name].replace(f"\n{row}", f"\n{label}").replace(",", separator) for name in "Ab"}
    problem = files.parts(**NAMED | texts)
    assert_is_the_problem(problem)
    assert label in problem.constraint_names
    assert files.parts(A=texts["A"]).A.toarray().tolist() == A.tolist()
    assert bool(files.warnings) == (label[0] in "#%!")


def test_marked_labels_between_blanks_on_every_row_and_in_a_header(files):
    assert files.parts(A="mass 1 3 -2\n% tilt 4 0 5\n").A.toarray().tolist() == A.tolist()
    assert files.parts(A=",a,b,c\n#1,1,3,-2\n#2,4,0,5\n").A.toarray().tolist() == A.tolist()
    shuffled = "% cash,tin,lead\n-2,1,3\n5,4,0\n"
    assert_is_the_problem(files.parts(**{k: v.replace("zinc", "% cash") for k, v in NAMED.items()} | {"A": shuffled}))
    assert files.warnings == []


def test_a_mark_may_head_the_row_numbers(files):
    assert_is_the_problem(files.parts(**NAMED | {"A": "#,zinc,lead,tin\n1,-2,3,1\n2,5,0,4\n", "b": PLAIN["b"]}))


def test_the_header_of_savetxt_binds(files):
    def write(path):
        np.savetxt(path, A[:, ::-1], delimiter=",", header="zinc,lead,tin")

    assert_is_the_problem(files.parts(**NAMED | {"A": write}))


def test_a_row_that_is_commented_out(files):
    assert_is_the_problem(files.parts(**PLAIN | {"A": "# 9 9 9\n" + PLAIN["A"]}))
    assert files.warnings == []
    assert files.parts(A="# 9 9 9\n" + PLAIN["A"]).m == 2
    assert "line 1: '# 9 9 9'" in files.warnings[0]
    assert_is_the_problem(files.parts(**NAMED | {"A": NAMED["A"] + "#old,9,9,9\n"}))
    assert "only then do the sizes fit" in files.warnings[0]


@pytest.mark.parametrize("text", ["1.5 % tin\n-4 % 5 6\n7 % 3\n", "% costs\n1.5 # 5 %\n-4\n7 ! last, 2\n"])
def test_comments_are_still_comments(files, text):
    assert files.parts(g=text).g.tolist() == g.tolist()


# Units, factors and formulas


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((f"a,5.0{unit}\nb,2.5{unit}\n", "line 1.*%") for unit in (" %", "%", " % p.a.", " % yield")),
        ("1\n5 %\n", "line 2.*percent"),
        ("5 % 3 %\n", "percent"),
        ("a  5  %\nb  3\xa0%\n", "line 1.*percent"),
        ("5 %,3 %\n", "percent"),
        ("a\t5 %\nb\t2\n", "line 1.*percent"),
        ("5 million\n3 thousand\n", "line 1.*unit"),
        ("5 kg\n300 g\n", "line 1.*unit"),
        *((f"{title}\n1\n2\n", "line 1.*factor") for title in ("5 *", "cost (x 1e3)", "times 10^-6", "* 1000")),
        ("1\n1.0e+03 *\n2\n", "line 2.*factor"),
        ("1\n2\n\nNote: all scaled by 1000\n", "line 4.*factor"),
    ],
)
def test_a_unit_or_factor_is_not_dropped(files, text, words):
    with pytest.raises(InputError, match=words):
        files.parts(g=text)


def test_matlabs_factor_is_applied_exactly(files):
    assert files.parts(H="H =\n\n   1.0e+03 *\n\n  4.0001  0\n  0  0.0035\n").H.diagonal().tolist() == [4000.1, 3.5]
    assert files.parts(g="1.0e-02 *\n 1.1\n 7\n").g.tolist() == [0.011, 0.07]


@pytest.mark.parametrize("title", ["x10 x100", "A 100 times 100 matrix", "size: 10 x 10"])
def test_a_title_that_only_resembles_a_factor(files, title):
    assert files.parts(H=f"{title}\n\n1 0\n0 2\n").n == 2


def test_a_title_that_speaks_of_thousands_draws_a_warning(files):
    assert_is_the_problem(files.parts(**PLAIN | {"g": "Costs in thousands\n" + PLAIN["g"]}))
    assert "read as they stand" in files.warnings[0]


@pytest.mark.parametrize(("stored", "is_stale", "expected"), [(0, True, None), (0, False, 0), (-3, True, -3)])
def test_a_formula_whose_writer_stored_zero(files, stored, is_stale, expected):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sheet([1.5], ["=A1*2"]))) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>%d</v>" % stored)
            new.writestr(name, xml if is_stale else xml.replace(b'fullCalcOnLoad="1"', b""))
    if expected is None:
        with pytest.raises(InputError, match="cell A2 holds a formula"):
            files.parts(g=stream.getvalue())
    else:
        assert files.parts(g=stream.getvalue()).g.tolist() == [1.5, expected]


# Empty cells


@pytest.mark.parametrize(
    "parts",
    [
        {"A": ",a,b,c\npin,1,,\nsum,1,1,1\n"},
        {"A": ",a,b,c\npin,1,,\nsum,1,1,1\n", "b": "2\n"},
        {"A": "pin,1,2,\nsum,1,1,1\n"},
        {"A": "pin,1,,\nsum,1,1,1\n", "b": "pin,\nsum,2\n"},
        {"A": "pin 1\nsum 1 1 1\n"},
        {"A": ",a,b,c\nsum,1,1,1\npin,,,\n"},
        {"A": ",a,b,c\nsum,1,1,1\n% tilt,2,,\n"},
        {"A": "a,b,c\n1,2,\n3,4,\n"},
        {"A": "\ta\tb\tc\none\t1\t\t-1\ntwo\t\t1\t2\n", "b": PLAIN["b"]},
        {"A": "1\t\t-1\n\t1\t2\n"},
        {"A": "1\t\t-1\n1\t2\n"},
        {"A": "1\t\t2\n3\t\t4\n", "H": PLAIN["H"]},
        {"g": "a\t1\t\nb\t\t2\n"},
        {"g": "1\t\t3\n"},
        {"g": sheet(["Costs", "by hand"], [1], [], [2])},
        {"H": ",a,b,c\na,5,,\nb,,6,\nc,0,-1,3\n"},
    ],
    ids=lambda parts: "",
)
def test_an_empty_cell_loses_no_row_and_shifts_nothing(files, parts):
    with pytest.raises(InputError, match=r"(line|row) \d.*(empty|has \d values)|2 by 2"):
        files.parts(**parts)


@pytest.mark.parametrize("text", ["US bond 1 3 -2\ngold 4 0 5\n", "A = [1 3 -2\n4 0 5]\n", "a,1,3,-2,check\nb,4,0,5\n"])
def test_a_first_row_with_too_many_cells_is_no_title(files, text):
    with pytest.raises(InputError, match="line 1"):
        files.parts(A=text)


def test_tabs_that_line_columns_up(files):
    assert files.parts(g="tin\t\t1.5\nmolybdenum\t-4\n").g.tolist() == [1.5, -4]
    assert files.parts(A="1\t\t3\n4.00000000\t5\n").A.toarray().tolist() == [[1, 3], [4, 5]]
    assert_is_the_problem(files.parts(**{name: text.replace(" ", "\t\t") for name, text in PLAIN.items()}))


# Triangles and notes


@pytest.mark.parametrize(
    "content",
    [
        "5\n2 6\n0 -1 3\n",
        "5,,\n2,6,\n0,-1,3\n",
        "5\t\t\n2\t6\t\n0\t-1\t3\n",
        ",tin,lead,zinc\ntin,5,,\nlead,2,6,\nzinc,0,-1,3\n",
        ",0,1,2\n0,5,,\n1,2,6,\n2,0,-1,3\n",
        "Risk\ntin 5\nlead 2 6\nzinc 0 -1 3\n",
        sheet(["", *VARIABLES], ["tin", 5], ["lead", 2, 6], ["zinc", 0, -1, 3], [], ["Source: our own"]),
    ],
    ids=lambda content: "",
)
def test_a_lower_triangle_with_blanks_above_it(files, content):
    assert_is_the_problem(files.parts(**PLAIN | {"H": content}))


def test_an_upper_triangle_with_blanks_needs_its_option(files):
    with pytest.raises(InputError, match="--hessian-triangle upper"):
        files.parts(H="5,2,0\n,6,-1\n,,3\n")


@pytest.mark.parametrize("note", ["Source: survey of 2031", "All values are estimates.", "Rounded to 2 digits"])
@pytest.mark.parametrize("gap", [[], [[]]])
def test_a_note_under_a_table(files, note, gap):
    labelled = [[name, value] for name, value in zip(VARIABLES, g.tolist(), strict=True)]
    for name, rows in (("H", H.tolist()), ("g", labelled), ("g", g[:, None].tolist())):
        text = "\n".join(",".join(map(str, row)) for row in [*rows, *gap, [note]])
        for content in (text, sheet(*rows, *gap, [note])):
            assert_is_the_problem(files.parts(**PLAIN | {name: content}))


@pytest.mark.parametrize("text", ["1\n2\nnot yet known\n", "a,1\nb,2\n\nc,pending\n", "a,1\nb,2\n\nc,\n"])
def test_a_last_value_in_words_is_no_note(files, text):
    with pytest.raises(InputError, match=f"line {text.count(chr(10))}"):
        files.parts(g=text)


def test_a_row_called_source_is_no_note(files):
    with pytest.raises(InputError, match="line 2: 'low'"):
        files.parts(A="a, 1, 2\nsource, low, high\n")


# Labels and lists of entries


def test_labels_that_differ_only_in_case(files):
    problem = files.parts(**NAMED | {"g": "ZINC,7\nTin,1.5\nlead,-4\n", "b": "Cost,-2.5\nMASS,6\n"})
    assert_is_the_problem(problem)
    assert problem.variable_names == VARIABLES
    assert files.parts(H=",a,A\na,1,0\nA,0,2\n", g="A,3\na,4\n").g.tolist() == [4, 3]
    with pytest.raises(InputError, match="do not match"):
        files.parts(H=",ab,AB\nab,1,0\nAB,0,2\n", g="Ab,3\naB,4\n")


@pytest.mark.parametrize(
    "text",
    [
        ENTRIES,
        "constraint,variable,value\n" + ENTRIES,
        ",,0\n" + ENTRIES,
        ENTRIES.replace(",", " "),
        ",constraint,variable,value\n" + "".join(f"{k},{line}\n" for k, line in enumerate(ENTRIES.split())),
        "value,variable,constraint\n" + "".join(",".join(line.split(",")[::-1]) + "\n" for line in ENTRIES.split()),
        "zinc,mass,-2\nzinc,cost,5\ntin,mass,1\ntin,cost,4\nlead,mass,3\n",
        "variable;constraint;value\nZinc;mass;-2\nZinc;cost;5\ntin;mass;1\ntin;cost;4,0\nlead;mass;3\n",
    ],
)
def test_a_table_of_entries(files, text):
    problem = files.parts(**NAMED | {"A": text})
    assert_is_the_problem(problem)
    assert (problem.variable_names, problem.constraint_names, files.warnings) == (VARIABLES, ["mass", "cost"], [])


def test_entries_of_h_and_variables_with_none(files):
    entries = "lead,lead,6\ntin,lead,2\nzinc,lead,-1\nlead,zinc,-1\ntin,tin,5\nzinc,zinc,3\n"
    assert_is_the_problem(files.parts(**NAMED | {"H": entries, "A": ENTRIES}))
    assert files.parts(g=NAMED["g"], A="one,zinc,2\ntwo,tin,3\n").A.toarray().tolist() == [[0, 0, 2], [3, 0, 0]]


def test_entries_beside_parts_with_no_labels(files):
    with pytest.raises(InputError, match="'mass' and 'Mass' are nearly the same"):
        files.parts(A=ENTRIES.replace("mass,lead", "Mass,lead"))
    assert_is_the_problem(files.parts(**PLAIN | {"A": ENTRIES}))
    assert "order of their first entries" in files.warnings[0]
    with pytest.raises(InputError, match="order of the variables open"):
        files.parts(**PLAIN | {"A": "cost,tin,4\ncost,zinc,5\nmass,tin,1\nmass,lead,3\nmass,zinc,-2\n"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ENTRIES + "cost,tin,1\n", "line 6.*line 4 already"),
        (ENTRIES + "cost,iron,1\n", "'iron' is in A"),
        (ENTRIES + "cost,lead,\n", "line 6.*empty"),
        ("cost,lead,\n" + ENTRIES, "line 1.*empty"),
        ("cost,lead,pending\n" + ENTRIES, "line 1"),
        ("constraint,variable,value\ncost,lead,high\n" + ENTRIES, "line 2"),
        (ENTRIES.replace("cost,tin", ",tin"), "line 4.*empty"),
    ],
    ids=lambda value: value[-12:],
)
def test_faulty_entries(files, text, words):
    with pytest.raises(InputError, match=words):
        files.parts(**NAMED | {"A": text})
