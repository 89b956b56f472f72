"""Tables as pandas, R and people write them: headers, row numbers, labels, and what only looks like a table."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from everyday import PLAIN, ROWS, VARIABLES, A, Files, H, X, assert_is_the_problem, b, g, refused_mutants

from eqp_cli import InputError


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def frames(variables=None, rows=None):
    return {
        "H": pd.DataFrame(H, variables, variables),
        "g": pd.Series(g, variables),
        "A": pd.DataFrame(A, rows, variables),
        "b": pd.Series(b, rows),
    }


def written(parts, **options):
    return {name: part.to_csv(**options) for name, part in parts.items()}


LABELS = {
    "none": None,
    "words": VARIABLES,
    "tenors": ["3M", "1Y", "30Y"],
    "keys": [710, 205, 33],
    "years": [0.5, 1.5, 10.0],
    "from one": [1, 2, 3],
    "dates": pd.date_range("2031-01-30", periods=3),
    "blanks": ["US bond", "gold, spot", 'item #1 "x"'],
    "tickers": ["BRK.B", "NA", "7203.T"],
    "accents": ["é", "中", "ß %"],
    "levels": pd.MultiIndex.from_tuples([("a", "x"), ("a", "y"), ("b", "x")]),
}
STYLES = [{}, {"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}, {"quoting": 1}, {"quoting": 2}]


@pytest.mark.parametrize(("kind", "style"), [*itertools.product(list(LABELS)[:-1], STYLES), ("levels", {})], ids=str)
def test_pandas_labels_in_any_order(files, kind, style):
    parts = frames(LABELS[kind], ROWS)
    parts |= {"g": parts["g"].iloc[[2, 0, 1]], "A": parts["A"].iloc[:, [1, 2, 0]], "b": parts["b"].iloc[::-1]}
    parts["H"] = parts["H"].iloc[[1, 0, 2]]
    assert_is_the_problem(files.parts(**written(parts, **style)))
    assert files.warnings == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False},
        {"header": False},
        {"index_label": "id"},
        {"index_label": False},
        {"index": False, "sep": "\t"},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["none", "words", "tenors", "keys"])
def test_pandas_options(files, kind, options):
    parts = written(frames(LABELS[kind], ROWS if LABELS[kind] else None), **options)
    assert_is_the_problem(files.parts(**parts | {"b": PLAIN["b"]}))


def test_each_part_may_come_from_another_program(files):
    from_r = {
        "H": '"","V1","V2","V3"\n"1",5,2,0\n"2",2,6,-1\n"3",0,-1,3\n',
        "g": '"x"\n"1" 1.5\n"2" -4\n"3" 7\n',
        "A": '"X1" "X2" "X3"\n"1" 1 3 -2\n"2" 4 0 5\n',
        "b": '"";"x"\n"1";6\n"2";-2,5\n',
    }
    sources = [PLAIN, from_r, written(frames()), written(frames(VARIABLES, ROWS))]
    for chosen in itertools.product(sources, repeat=4):
        assert_is_the_problem(files.parts(**{name: source[name] for name, source in zip(PLAIN, chosen, strict=True)}))


def test_r_row_numbers_bind_and_its_spelling_of_names_is_known(files):
    r_H = '"","V1","V2","V3"\n"1",5,2,0\n"2",2,6,-1\n"3",0,-1,3\n'
    assert_is_the_problem(files.parts(**PLAIN | {"H": r_H, "g": '"","x"\n"3",7\n"1",1.5\n"2",-4\n'}))
    spelt = '"","X2Y","US.bond","z"\n"2Y",5,2,0\n"US bond",2,6,-1\n"z",0,-1,3\n'
    problem = files.parts(**PLAIN | {"H": spelt, "g": "z,7\n2Y,1.5\nUS bond,-4\n"})
    assert_is_the_problem(problem)
    assert problem.variable_names == ["2Y", "US bond", "z"]


@pytest.mark.parametrize(
    "text", ["7,zinc\n1.5,tin\n-4,lead\n", "cost,name\n7,zinc\n1.5,tin\n-4,lead\n", "zinc,tin,lead\n7,1.5,-4\n"]
)
def test_labels_on_the_right_or_above(files, text):
    assert_is_the_problem(files.parts(**PLAIN | {"H": frames(VARIABLES)["H"].to_csv(), "g": text}))
    assert "A is taken to be in the order of H" in files.warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"g": "tin,1\nlead,2\niron,3\n"}, "'iron' is in g .*'zinc' is in H"),
        ({"g": "tin,1\nlead,2\n"}, "'zinc' is in H .* but not in g"),
        ({"g": "tin,1\nlead,2\ntin,3\n"}, "'tin' appears 2 times in g"),
        ({"A": ",tin,ZINC,Zinc\nmass,1,1,1\ncost,1,2,1\n"}, "'Zinc' are in A"),
        ({"b": "mass,1\nprice,2\n"}, "'price' is in b"),
        ({"H": ",tin,lead,zinc\ntin,1,0,0\nlead,0,1,0\niron,0,0,1\n"}, "'iron' is in the rows of H"),
        ({"g": ",0\ntin,\nlead,2\nzinc,3\n"}, "line 2.*empty"),
        ({"g": ",0\ntin,1\nlead,2\nzinc,\n"}, "line 4.*empty"),
        ({"A": ",tin,lead,zinc\nmass,1,1,\ncost,1,2,\n"}, "line 2.*empty"),
        ({"A": ",tin,lead,zinc\nmass,1,NA,1\ncost,1,2,1\n"}, "line 2: 'NA'"),
        ({"g": ",a,b\ntin,1,2\nlead,3,4\nzinc,5,6\n"}, "3 by 2.*Solver"),
        ({"g": "0,1\n1,4\n5,2\n7,6\n"}, "comma|Solver"),
        ({"g": "a,b\n1,4\n5,2\n7,6\n"}, "Solver"),
    ],
)
def test_labels_and_cells_that_do_not_fit(files, changes, words):
    with pytest.raises(InputError, match=words):
        files.parts(**written(frames(VARIABLES, ROWS)) | changes)


@pytest.mark.parametrize(
    "first",
    ["tin,about 1.5", "tin,", "tin,?", "tin,TBD", "tin,1.5 kg", "tin,5k", "name,cost\ntin,high", ",0\ntin,", "tin,NA"],
)
@pytest.mark.parametrize("H_given", [None, PLAIN["H"]], ids=["alone", "sized"])
def test_a_bad_first_row_is_no_title(files, first, H_given):
    with pytest.raises(InputError, match=f"line {len(first.splitlines())}"):
        files.parts(H=H_given, g=f"{first}\nlead,-4\nzinc,7\n")


@pytest.mark.parametrize("text", ["about 1.5\n-4\n7\n", '""\n-4\n7\n', "about 1.5,tin\n-4,lead\n7,zinc\n"])
def test_a_bad_first_value_is_no_title(files, text):
    with pytest.raises(InputError, match="line 1"):
        files.parts(g=text)


def test_a_header_that_looks_like_a_bad_row(files):
    text = "metal,price 2031\ntin,1.5\nlead,-4\nzinc,7\n"
    assert files.parts(g=text, header=True).g.tolist() == files.parts(H=PLAIN["H"], g=text).g.tolist() == g.tolist()


def test_a_year_may_head_a_column(files):
    text = "name,2031\ntin,1.5\nlead,-4\nzinc,7\n"
    assert files.parts(H=PLAIN["H"], g=text).g.tolist() == g.tolist()
    assert (files.parts(g=text).n, len(files.warnings)) == (4, 1)


def test_the_other_sizes_decide_what_a_first_row_is(files):
    moments = "0,1,2\n1,1,1\n"
    assert files.parts(A=moments, b="3\n2\n").A.toarray().tolist() == [[0, 1, 2], [1, 1, 1]]
    assert files.parts(A=moments, b="2\n").A.toarray().tolist() == [[1, 1, 1]]
    assert files.parts(H=PLAIN["H"], g="0\n2\n0\n").g.tolist() == [0, 2, 0]
    assert files.warnings == []
    assert files.parts(A=moments, g="0\n2\n0\n").m == 2
    assert "--header" in files.warnings[0] and "--no-header" in files.warnings[0]


@pytest.mark.parametrize("length", [3, 3000])
def test_a_leading_zero_is_data_unless_the_user_says(files, length):
    text = pd.Series(np.arange(length) + 0.5).to_csv(index=False)
    assert (files.parts(g=text).n, len(files.warnings)) == (length + 1, 1)
    assert (files.parts(g=text, header=False).n, files.warnings) == (length + 1, [])
    assert (files.parts(g=text, header=True).g[0], files.warnings) == (0.5, [])


def test_two_doubtful_files_need_the_flag(files, cli):
    parts = PLAIN | {"A": "0,1,2\n1,3,-2\n4,0,5\n", "b": "0\n6\n-2.5\n"}
    with pytest.raises(InputError, match=r"A.csv, .*b.csv.*--header.*--no-header"):
        files.parts(**parts)
    assert files.parts(**parts, header=False).m == 3
    result = cli.result("-H", "H.csv", "-g", "g.csv", "-A", "A.csv", "-b", "b.csv", "--header")
    assert result["x"] == pytest.approx(X)


def test_the_header_flag_takes_no_row_of_data(files):
    assert_is_the_problem(files.parts(**PLAIN, header=True))
    assert_is_the_problem(files.parts(**PLAIN | {"H": "0,1,2\n" + PLAIN["H"]}, header=True))
    assert files.parts(g="2031\n1.5\n-4\n", header=True).g.tolist() == [1.5, -4]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"A": "1 1 4\n2 1 1\n1 2 3\n2 3 5\n", "g": PLAIN["g"]}, "triplets"),
        ({"A": "1 1 4\n2 1 1\n1 2 3\n2 3 5\n", "g": PLAIN["g"], "b": PLAIN["b"]}, "triplets"),
        ({"A": "0,0,4\n0,1,1\n1,2,3\n", "H": PLAIN["H"]}, "triplets"),
        ({"A": "1.0e+00 1.0e+00 4\n1.0e+00 7.0e+00 1\n2.0e+00 2.0e+00 3\n"}, "triplets"),
        ({"A": "1 1 4\n2 2 1\n3 1 3\n", "g": "1\n2\n"}, "triplets"),
        ({"A": '"","i","j","x"\n"1",1,1,4\n"2",2,3,1\n', "b": PLAIN["b"]}, "triplets"),
        ({"H": "1 1 4\n2 2 3\n3 3 2\n"}, "triplets"),
        ({"H": "1 1 4\n2 1 1\n2 2 3\n3 3 2\n"}, "triplets"),
        ({"A": "% by hand\n2 3 2\n1 1 4\n2 3 1\n", "g": PLAIN["g"]}, "without its banner"),
        ({"A": "2 3 2\n1 1\n2 3\n"}, "without its banner"),
        ({"g": "3 1\n1.5\n-4\n7\n"}, "without its banner"),
        ({"g": "3 1 1\n2 1 -4\n"}, "without its banner"),
    ],
)
def test_sparse_entries_are_no_dense_table(files, parts, words):
    with pytest.raises(InputError, match=words):
        files.parts(**parts)


def test_a_dense_table_that_resembles_entries(files):
    assert files.parts(A="1 1 1\n1 2 3\n2 1 4\n", b="1\n2\n3\n").A.shape == (3, 3)
    assert files.parts(A="1 2 3\n4 5 6\n7 8 9\n").A.shape == (3, 3)
    assert files.parts(H="1 1 2\n1 2 2\n2 2 5\n").n == 3
    assert files.warnings == []


def test_titles_and_lone_labels_bind_nothing(files):
    titled = {"H": "The Hessian matrix\n" + PLAIN["H"], "A": "The constraint matrix\n" + PLAIN["A"]}
    assert files.parts(**PLAIN | titled | {"g": "tin,1.5\nlead,-4\nzinc,7"}).variable_names == VARIABLES
    assert files.parts(H="Hessian\n0 1\n1 0\n").n == 2
    assert_is_the_problem(files.parts(**PLAIN | {"g": "x,1.5\nx,-4\nx,7\n"}))
    assert_is_the_problem(files.parts(**PLAIN | {"H": ",c1,c2,c3\nr1,5,2,0\nr2,2,6,-1\nr3,0,-1,3\n"}))


@pytest.mark.parametrize(
    "text",
    [
        "zinc,lead,tin,\n-2,3,1,mass\n5,0,4,cost\n",
        ",zinc,lead,tin\n,kg,kg,kg\nmass,-2,3,1\ncost,5,0,4\n",
        ",zinc,lead,tin\nmass; net,-2,3,1\ncost,5,0,4\n",
    ],
)
def test_columns_bind_whatever_stands_around_them(files, text):
    assert_is_the_problem(files.parts(**written(frames(VARIABLES)) | {"A": text}))


def test_a_total_that_nothing_rules_out_draws_a_warning(files):
    assert files.parts(g="tin,1\nlead,2\nTotal,3\n").n == 3
    assert "'Total', is read as a variable" in files.warnings[0]


def test_files_named_in_json_are_paired_too(files):
    parts = frames(VARIABLES, ROWS)
    parts |= {"H": pd.DataFrame(np.tril(H), VARIABLES, VARIABLES), "g": parts["g"].sort_index()}
    document = {name: files.save(f"{name}.csv", text) for name, text in written(parts).items()}
    assert_is_the_problem(files.problem(json.dumps(document)))
    problem = files.problem(json.dumps(document | {"variable_names": VARIABLES[::-1]}))
    assert_is_the_problem(problem)
    assert problem.variable_names == VARIABLES[::-1]
    files.save("b.csv", parts["b"].to_csv(index=False))
    assert_is_the_problem(files.problem(json.dumps({"H": H.tolist(), "g": g.tolist(), "A": A.tolist(), "b": "b.csv"})))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("labels", [None, VARIABLES], ids=["numbered", "named"])
def test_mutated_tables(files, name, labels):
    parts = written(frames(labels, labels and ROWS))
    assert refused_mutants(lambda data: files.parts(**parts | {name: data}), parts[name].encode(), 150) > 0
