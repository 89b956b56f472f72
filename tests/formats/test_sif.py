"""The data part of a SIF file: cards, sections, parameters that the user sets, and damaged files."""

import csv
import json
import random
import shlex

import numpy as np
import pytest
from conftest import ROOT, SAMPLES, SHARED, needs_shared
from sif_text import assert_same, dense, parse, read, sif

import eqp_cli
from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.load import load_problem, parse_problem
from eqp_cli.formats.problems.save import SUFFIXES, problem_bytes
from eqp_cli.formats.problems.sif import is_sif
from eqp_cli.formats.source import Reading

CART = SAMPLES / "CART.SIF"
XY, FREE = "VARIABLES; |X; |Y;", "BOUNDS; FR|B|'DEFAULT';"
ZERO = np.zeros((2, 2))

# Nearly every kind of card, for the mutations. Its objective is worked out in test_every_kind_of_card.
EVERYTHING = sif("""
    IE|N||3|$-PARAMETER; IE|1||1; IE|2||2; RE|W||0.5|$-PARAMETER; RF|ROOT|SQRT|4.0; IE|K||0
    DO|I|1||N; I+|K|K||I; AI|A(I)|K; OD|I
    GROUPS; N|OBJ; DO|I|1||N; XN|G(I)|'SCALE'|2.0; ND; G|SUM
    VARIABLES; DO|I|1||N; Z|X(I)|G(I)||W; X|X(I)|SUM|1.0|OBJ|-1.0; ND
    RHS; DO|I|1||N; DI|I|2; Z|R|G(I)||A(I); ND; |R|SUM|3.0
    RANGES; |R|SUM|0.0
    BOUNDS; FR|B|'DEFAULT'; ZX|B|X(N)||ROOT
    START POINT; XV|S|'DEFAULT'|1.0
    QUADRATIC; X|X(1)|X(2)|0.25
    ELEMENT TYPE; EV|GAP|U||V; IV|GAP|D; EP|GAP|P
    ELEMENT USES; XT|'DEFAULT'|GAP; DO|I|2||N; IA|I-1|I|-1
    ZV|E(I)|U||X(I); ZV|E(I)|V||X(I-1); ZP|E(I)|P||A(I); ND
    GROUP TYPE; GV|POWER|T; GP|POWER|Q
    GROUP USES; DO|I|1||N; XT|G(I)|POWER; XP|G(I)|Q|2.0; ND; DO|I|2||N; XE|OBJ|E(I); ND
    OBJECT BOUND; LO|T||0.0
    ENDATA
    ELEMENTS      T; TEMPORARIES; R|S; L|BIG; I|TWO; M|MAX
    GLOBALS; A|TWO||=MAX(1, 2)
    INDIVIDUALS; T|GAP; R|D|U|1.0|V|-1.0; A|BIG||=P .GT. 4.0; I|BIG|S|=1.0; E|BIG|S|=P
    F|||=S * D *; F+|||=* TWO; G|D||=2.0 * S * D; H|D|D|=2.0 * S
    ENDATA
    GROUPS        T; INDIVIDUALS; T|POWER; F|||=T ** Q
    ENDATA
""")

FREE_FORM = """NAME          F
FREE FORMAT
IE N_2 $-PARAMETER
IE 1_1; RE P_2.5   $ a comment; not a card
VARIABLES;DO I 1_N;X X(I);ND
GROUPS; N OBJ X1 1.0 X2 -1.0
ZE A X(N)_P
CONSTANTS;_C A 5
BOUNDS;FR B 'DEFAULT'
FIXED FORMAT
ELEMENT TYPE
 EV SQ        V
FREE FORMAT
ELEMENT USES;T E SQ;V E V_X1
GROUP USES;E OBJ E 3
ENDATA
FREE FORMAT
ELEMENTS F;INDIVIDUALS;T SQ;F__V*V
ENDATA
"""


def warned(text, **options):
    warnings = []
    return read(text, warn=warnings.append, **options), " ".join(warnings)


@pytest.mark.parametrize(("steps", "distance"), [(2, 1.0), (10, -3.0), (2000, 0.5)])
def test_the_sample_has_its_exact_optimum(steps, distance):
    result = eqp_cli.solve(**eqp_cli.read(CART, params={"N": steps, "DISTANCE": distance}))
    assert result.objective == pytest.approx(6 * distance**2 * steps**2 / (steps**2 - 1), rel=1e-9)


def test_every_kind_of_card():
    problem = parse(EVERYTHING)
    for x in np.random.default_rng(0).normal(size=(12, 3)):
        groups = ((0.5 * x - [1, 0, 6]) ** 2).sum() / 2
        elements = 3 * (x[1] - x[0]) ** 2 + (x[2] - x[1]) ** 2
        assert problem.objective(x) == pytest.approx(groups + elements - x.sum() + 0.25 * x[0] * x[1])
        assert problem.A @ x + problem.c == pytest.approx([x.sum() - 3, x[2] - 2])
    assert (problem.variable_names, problem.constraint_names) == (["X1", "X2", "X3"], ["SUM", "X3"])


def test_free_form():
    assert_same(parse(FREE_FORM), [[6, 0], [0, 0]], [1, -1], 0, [[0, 2.5]], [-5])
    assert parse(FREE_FORM, params={"N": "3"}).A.toarray().tolist() == [[0, 0, 2.5]]


def test_all_objective_groups_count_with_their_constants_and_scales():
    problem = read(
        XY + "GROUPS; N|A|X|1|X|2; N|B|Y|4; N|B|'SCALE'|9; N|B| 'SCALE'|-2; E|C|X|6|Y|3; N|C|'SCALE'|3;"
        "CONSTANTS; |S|'DEFAULT'|5; |S|C|1|C|9;" + FREE + "ENDATA"
    )
    assert_same(problem, ZERO, [3, -2], -5 + 2.5, [[2, 1]], [-3])


@pytest.mark.parametrize("section", ["QUADRATIC", "HESSIAN", "QUADS", "QUADOBJ", "QSECTION", "QMATRIX"])
def test_entries_of_q_are_mirrored_and_add(section):
    assert_same(read(XY + FREE + f"{section}; |X|Y|1|X|4; |Y|X|2; ENDATA"), [[4, 3], [3, 0]], [0, 0], 0)


def test_order_is_that_of_first_appearance():
    problem = read(
        "ROWS; E|Q; N|O; E|P; E|Q; COLUMNS; |B|P|1; |A|Q|2; |B|Q|3;" + FREE + "ELEMENT TYPE; EV|L|V;"
        "ELEMENT USES; T|E|L; V|E|V||NEW; GROUP USES; E|P|E|7; ENDATA; ELEMENTS; INDIVIDUALS; T|L; F|||=V; ENDATA"
    )
    assert (problem.variable_names, problem.constraint_names) == (["B", "A", "NEW"], ["Q", "P"])
    assert problem.A.toarray().tolist() == [[3, 2, 0], [1, 0, 7]]


def test_fields_are_cut_by_column():
    problem = parse(
        "NAME          T\n do not read this\nVARIABLES\n    A B\n    1234567890$ remark\nGROUPS\n"
        "  N OBJ       12345678901.0+1       xyzA B       - 2. 5D-1   rest\n"
        "BOUNDS\n FR B         'DEFAULT'\nENDATA\n      DOUBLE PRECISION FUNCTION F(X)\nC     Fortran\n"
    )
    assert (problem.variable_names, problem.g.tolist()) == (["A B", "1234567890"], [-0.25, 10])


@pytest.mark.parametrize(
    ("cards", "fixed"),
    [
        ("FX|B|X|2", 2),
        ("LO|B|X|2; UP|B|X|2", 2),
        ("FX|B|'DEFAULT'|2; FR|B|Y", 2),
        ("UP|B|X|0", None),  # x <= 0
        ("UP|B|X|5; UP|B|X|0", 0),
        ("MI|B|X; LO|B|X|0", 0),
        ("LO|B|X|-1; MI|B|X; LO|B|X|0", None),  # x >= 0
        ("FX|B|X|2; PL|B|X", None),
    ],
)
def test_bounds_apply_in_order(cards, fixed):
    problem = read(XY + f"BOUNDS; {cards}; ENDATA", ignore_bounds=True)
    assert problem.c.tolist() == ([] if fixed is None else [-fixed])


def test_bounds_of_1e20_are_none():
    assert read(XY + "BOUNDS; LO|B|'DEFAULT'|-1.0D+20; UP|B|'DEFAULT'|1.0D+20; ENDATA").m == 0


@pytest.mark.parametrize(
    ("text", "g", "f", "warning"),
    [
        ("GROUPS; N|O|X|1; RHS; |A|O|1; |B|O|2; |A|O|3;" + FREE, [1, 0], -3, "line 9: only the first set"),
        ("GROUPS; N|O|X|1;" + FREE + "FX|C|X|1; FX|B|Y|1;", [1, 0], 0, "leaves out 'C' and all that follows"),
        ("GROUPS; N|O|X|1.2345678901D5;" + FREE, [1.2345678901, 0], 0, "line 6: a number does not keep to columns"),
        ("GROUPS; N|O|X|0.333333333333;" + FREE, [0.3333333333, 0], 0, ""),
        ("RE|P|         -|2.0; GROUPS; ZN|O|X||P;" + FREE, [2, 0], 0, "read as 2.0"),
        ("GROUPS; N|O|'SCALE'|1|X|1;" + FREE, [0, 0], 0, "what follows 'SCALE'"),
        ("|Y|O|1; GROUPS; N|O;" + FREE, [0, 0], 0, "GROUPS section has not come yet"),
        ("|Y|INTEGER;" + FREE, [0, 0], 0, "lacks its quotes"),
        ("IE|1||1; IE|2||2; GROUPS; DO|I|1||2; DI|J|2; XN|O|X|1; ND;" + FREE, [2, 0], 0, "DI card"),
    ],
)
def test_what_the_decoder_passes_over_gets_a_warning(text, g, f, warning):
    problem, warnings = warned(XY + text + "ENDATA")
    assert_same(problem, ZERO, g, f)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"line 3: .*2 variables with bounds \(X, Y\).*x >= 0.*--ignore-bounds"),
        (FREE + "UP|B|Y|4;", r"line 7: .*1 variable with a bound \(Y\)"),
        ("GROUPS; E|A|X|1; L|CAP|X|1;" + FREE, r"line 7: .*1 inequality \(CAP\)"),
        ("GROUPS; G|A|X|1; RANGES; |R|A|2;" + FREE, r"line 6: .*1 inequality \(A\)"),
        ("|Y|'INTEGER';" + FREE, r"line 5: .*1 integer variable \(Y\)"),
        ("GROUPS; E|A|Z|1;", "line 6: the variable 'Z' is not declared"),
        ("RHS; |R|A|1;", "line 6: the group 'A' is not declared"),
        ("GROUPS; Q|A|X|1;", "line 6: the group 'A' has no kind"),
        ("GROUPS; E|A|X|1; DE|B|A|1;", "line 7: 'B' combines other groups"),
        ("GROUPS; E|A|'SCALE'|0;", "line 6: .*scale 0"),
        ("GROUPS; E|A|X|one;", "line 6: 'one' is not a finite number"),
        ("GROUPS; E|A\tX|1;", "line 6: it holds a tab"),
        ("GROUPS; ZE|A|X||P;", "line 6: the real parameter 'P' has no value"),
        ("X|X(I);", "line 5: the integer parameter 'I' has no value"),
        ("X|X(I;", "line 5: .*no closing bracket"),
        ("RF|P|LOG|-1; GROUPS; ZE|A|X||P;", "line 7: the value for 'X' is nan"),
        ("IE|0||0; ID|K|0|1;", "line 6: .*division by zero"),
        ("RF|P|GAMMA|1;", "line 5: 'GAMMA' is no function"),
        ("BOUNDS; BV|B|X;", "line 6: 'BV' .* no code of BOUNDS"),
        ("BOUND;", "line 5: 'BOUND' is no section .* BOUNDS meant"),
        ("IE|1||1; DO|I|1||1; GROUPS;", "line 6: this loop is still open"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(XY + text + "ENDATA")


def test_a_file_cut_short_is_refused():
    for end in ("ENDATA", "QUADRATIC", "INDIVIDUALS"):
        with pytest.raises(InputError, match="cut short"):
            parse(EVERYTHING[: EVERYTHING.rindex(end)])


def test_parameters_in_force_are_reported():
    reading = Reading(params={"DISTANCE": "2.5D0"})
    load_problem(str(CART), reading)
    assert json.dumps(reading.parameters) == '{"N": 10, "DISTANCE": 2.5}'


@pytest.mark.parametrize(
    "cards",
    [
        " RE P                   1.0          $-PARAMETER",
        " RE P                   1.0               $-PARAMETER  a remark",
        "*RE P                   5.0            $-PARAMETER\n RE P                   1.0",
    ],
)
def test_the_mark_may_stand_anywhere(cards):
    text = sif(XY + "GROUPS; ZN|O|X||P;" + FREE + "ENDATA").replace("VARIABLES", f"{cards}\nVARIABLES")
    assert parse(text).g[0] == 1
    assert parse(text, params={"P": "0.1234567890123456"}).g[0] == 0.1234567890123456


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n": "5"}, "no parameter 'n' to set. Its own are N = 10, DISTANCE = 1.0"),
        ({"H": "5"}, "no parameter 'H'"),
        ({"N": "2.5"}, "line 8: the parameter 'N' takes a whole number"),
        ({"DISTANCE": "inf"}, "takes a finite number"),
        ({"N": "1e300"}, "line 8: the integer is too large"),
        ({"N": "-4"}, "no variables"),
    ],
)
def test_bad_values_of_parameters(params, message):
    with pytest.raises(InputError, match=message):
        load_problem(str(CART), Reading(params=params))


def test_info_lists_the_parameters(cli):
    assert "parameters  N = 4, DISTANCE = 1.0\n" in cli("info", CART, "--param", "N=4").stdout


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_conversion_keeps_names_and_numbers(suffix):
    problem = load_problem(str(CART), Reading(params={"N": "4"}))
    back = parse_problem(problem_bytes(problem, f"p{suffix}"), Reading(), suffix)
    assert_same(back, *dense(problem))
    assert (back.variable_names, back.constraint_names) == (problem.variable_names, problem.constraint_names)


def test_a_dump_that_was_edited_keeps_its_long_numbers():
    text = (ROOT / "tests" / "stored" / "problem.sif").read_text()
    edited = parse(text.replace("OBJ       X       2 2.0", "OBJ       X       2 1.234567890123456e-05"))
    assert (edited.g[1], edited.variable_names) == (1.234567890123456e-05, None)


def test_mps_is_not_taken_for_sif():
    assert not is_sif("NAME T\nROWS\n N O\nCOLUMNS\n IE O 1\n DO O 1\nQUADOBJ\n IE IE 1\nENDATA\n")
    assert is_sif(sif("IE|N||1; ROWS; N|O; COLUMNS; X|X(N)|O|1; ENDATA"))
    assert is_sif(sif("ROWS; N|O; COLUMNS; |X|O|1;" + FREE + "ENDATA"))


@pytest.mark.parametrize(("name", "g"), [("T.SIF", 3), ("t.sif", 3), ("t.mps", 1)])
def test_the_name_decides_where_the_cards_are_those_of_mps(tmp_path, name, g):
    text = sif("ROWS; N|O; N|P; COLUMNS; |X|O|1|P|2; BOUNDS; FR|B|X; QUADOBJ; |X|X|1; ENDATA")
    assert not is_sif(text)
    (tmp_path / name).write_text(text)
    assert load_problem(str(tmp_path / name), Reading()).g.tolist() == [g]


def mutated(text, rng):
    lines = text.split("\n")
    for _ in range(rng.randint(1, 3)):
        k, other = rng.randrange(len(lines)), rng.choice(lines)
        start, end = rng.choice([(1, 3), (4, 14), (14, 24), (24, 36), (39, 49), (49, 61)])
        word = rng.choice([other[start:end], "", "0", "-1", "1D308", "99999999999", "'DEFAULT'", "(", "X(N,N)", "\t"])
        at = rng.randrange(len(lines[k]) + 1)
        lines[k] = rng.choice(
            [
                "*",
                other,
                f"{lines[k]}\n{other}",
                f"{lines[k][:start]:{start}}{word:{end - start}}{lines[k][end:]}",
                lines[k][:at] + rng.choice("()*/-+.,$;_ 09EXé") + lines[k][at + rng.randint(0, 1) :],
            ]
        )
    return "\n".join(lines)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [CART.read_text(), EVERYTHING, FREE_FORM], ids=["sample", "everything", "free"])
def test_mutations_give_a_problem_or_a_clear_refusal(text):
    rng, refused, count = random.Random(1), 0, 700
    for _ in range(count):
        try:
            assert all(np.isfinite(part).all() for part in dense(parse(mutated(text, rng))))
        except InputError as error:
            assert str(error).endswith((".", "?")) and "\n" not in str(error)
            refused += 1
    assert count / 10 < refused < count * 0.95


def public_cases():
    table = SHARED / "sif" / "expected.tsv"
    rows = csv.DictReader(table.read_text().splitlines(), delimiter="\t", restval="") if table.exists() else []
    return [pytest.param(row, id=row["arguments"]) for row in rows]


@needs_shared
@pytest.mark.filterwarnings("ignore:.*bounds on .* are dropped")
@pytest.mark.parametrize("case", public_cases())
def test_cutest_problems(case):
    name, *words = shlex.split(case["arguments"])
    options = {"ignore_bounds": "--ignore-bounds" in words, "params": dict(w.split("=") for w in words if "=" in w)}
    if case["outcome"] == "bad_input":
        with pytest.raises(InputError, match=f"line [0-9]+: .*{case['message_holds']}"):
            eqp_cli.read(SHARED / "sif" / name, **options)
        return
    result = eqp_cli.solve(**eqp_cli.read(SHARED / "sif" / name, **options))
    assert result.outcome == case["outcome"]
    if case["objective"]:
        assert result.objective == pytest.approx(float(case["objective"]), rel=1e-7, abs=1e-7)
