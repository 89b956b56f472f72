"""SIF's element and group functions: Fortran's rules, and what is or is not a quadratic program."""

import math

import numpy as np
import pytest
from sif_text import assert_same, read

from eqp_cli.core.errors import InputError


def with_element(cards, kind="N", temporaries="", group=""):
    """One group O with the element E of X and Y, whose parameter P is 2. `group` is a function of T for it."""
    return read(
        f"VARIABLES; |X; |Y; GROUPS; {kind}|O; BOUNDS; FR|B|'DEFAULT'; ELEMENT TYPE; EV|EL|U||v; EP|EL|P;"
        "ELEMENT USES; T|E|EL; V|E|U||X; V|E|v||Y; P|E|P|2; GROUP TYPE; GV|GR|T;"
        f"GROUP USES; {'T|O|GR' if group else ''}; E|O|E; ENDATA;"
        f"ELEMENTS; TEMPORARIES; {temporaries}; INDIVIDUALS; T|EL; {cards}; ENDATA;"
        f"GROUPS; INDIVIDUALS; T|GR; F|||={group or 'EXP(T)'}; ENDATA"
    )


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2**2", -4),
        ("2**3**2", 512),
        ("1/2 + 7/2*2", 6),
        ("-7/2", -3),
        ("1/2.", 0.5),
        ("2**(-1)", 0),
        ("2.0**-1*3", 1.5),
        ("8/4/2 - 1 - 1", -1),
        ("1 0 . 5 d - 1", 1.05),
        ("1E1/4", 2.5),
        ("0.1", 0.1),
        ("5/P", 2.5),
        ("5/INT(P)", 2),
        ("DBLE(1)/4 + FLOAT(1)/2", 0.75),
        ("MAX(1,3,2)/2 + DMIN1(P,0.5)", 1.5),
        ("MOD(-7,2) + SIGN(3.0,-P)", -4),
        ("NINT(2.5) - NINT(-0.5) + NINT(0.4)", 4),
        ("ATAN2(P,-P)", 0.75 * math.pi),
        ("alog(DEXP(P)) * SQRT(ABS(-9.0))", 6),
        ("COS(U - U) + V**0", 2),
    ],
)
def test_constants_follow_fortran(expression, value):
    assert with_element(f"F|||={expression}").f == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        ("1.LT.P", True),
        ("1.EQ.P.OR.P.GE.2.", True),
        (".NOT.P.LE.1.AND..FALSE.", False),
        (".TRUE..OR..TRUE..AND..FALSE.", True),
        ("P.NE.2.EQV.P.GT.1+1", True),
        (".TRUE..NEQV.P>=2", False),
    ],
)
def test_conditions(condition, truth):
    problem = with_element(f"A|C||={condition}; I|C|S|=U; E|C|S|=V; F|||=S", temporaries="L|C; R|S")
    assert problem.g.tolist() == [truth, not truth]


@pytest.mark.parametrize(
    "cards",
    [
        "F|||=(U - 2*V + 3)**2 / 2",
        "F|||=0.5*(U - P*V + 3)**P",
        "A|S||=u - v - V + 3; A|S||=S * S; F|||=S / P",
        "F|||=U*U/2 + 2*V*V - 2*U*V + 3*U - 6*V + 4.; F+|||=5",
        "A|K||=2.9; A|S||=K; F|||=(U - K*V + 3)**K * (1/S)",
        "A|S||=SIN(U); A|S2||=)(; F|||=(U - 2*V + 3)**2 / 2; G|U||=S; H|U|U|=S2",
    ],
)
def test_one_polynomial_in_many_spellings(cards):
    assert_same(with_element(cards, temporaries="R|S; I|K"), [[1, -2], [-2, 4]], [3, -6], 4.5)


def test_group_functions_compose_with_elements():
    assert_same(with_element("F|||=U - V + 1", group="3*T*T - T + 5"), [[6, -6], [-6, 6]], [5, -5], 7)
    assert_same(with_element("F|||=U*V", group="2*T + 1"), [[0, 2], [2, 0]], [0, 0], 1)
    assert_same(with_element("F|||=U - P", kind="E", group="3*T + 1"), np.zeros((2, 2)), [0, 0], 0, [[3, 0]], [-5])


def test_members_of_one_type_may_take_different_branches():
    problem = read(
        "IE|0||0; IE|2||2; VARIABLES; DO|I|0||2; X|X(I); ND; GROUPS; N|O; BOUNDS; FR|B|'DEFAULT';"
        "ELEMENT TYPE; EV|POW|U; EP|POW|P; ELEMENT USES; DO|I|0||2; RI|P|I; XT|E(I)|POW; ZV|E(I)|U||X(I); ZP|E(I)|P||P;"
        "ND; GROUP USES; DO|I|0||2; XE|O|E(I); ND; ENDATA; ELEMENTS; TEMPORARIES; L|C; R|S; INDIVIDUALS; T|POW;"
        "A|C||=P.EQ.1; I|C|S|=7; E|C|S|=3+P; F|||=S*U**P; ENDATA"
    )
    assert_same(problem, np.diag([0, 0, 10]), [0, 7, 0], 3)


TWO_ELEMENTS = (
    "VARIABLES; |X; GROUPS; N|O; E|C|X|1; BOUNDS; FR|B|'DEFAULT'; ELEMENT TYPE; EV|PR|U||V; EV|ODD|U;"
    "ELEMENT USES; T|'DEFAULT'|PR; V|A|U||X; V|A|V||X; V|B|U||X; V|B|V||X; T|Z|ODD; V|Z|U||X; GROUP USES; {};"
    "ENDATA; ELEMENTS; INDIVIDUALS; T|PR; F|||=U*V; T|ODD; F|||=1/U; ENDATA"
)


@pytest.mark.parametrize(
    ("uses", "curvature"), [("E|O|A||A|2", 6), ("E|O|A||Z|0", 2), ("E|O|A; E|C|A|1|B|-1", 2), ("E|O|B|-.5", -1)]
)
def test_only_what_is_left_of_the_elements_counts(uses, curvature):
    assert_same(read(TWO_ELEMENTS.format(uses)), [[curvature]], [0], 0, [[1]], [0])


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ("F|||=U*U*V", {}, r"line 28: the objective's group 'O' \(line 6\) is not quadratic: .*'E'.*'EL'.*degree 3"),
        ("F|||=U**2.5", {}, "not quadratic.*power 2.5"),
        ("F|||=P**U", {}, "not quadratic.*in an exponent"),
        ("A|S||=1/U; F|||=S", {}, "line 28: .*not quadratic.*divides by a variable"),
        ("F|||=MAX(U,0.0)**2", {}, "not quadratic.*takes MAX of a variable"),
        ("A|C||=U.GT.1D30; A|S||=U; I|C|S|=V; F|||=S", {}, "line 28: .*not quadratic.*comparison"),
        ("A|K||=U; F|||=K", {"temporaries": "I|K"}, "not quadratic.*in an integer"),
        ("F|||=SQRT(P)*U", {"temporaries": "F|SQRT; R|SQRT"}, "line 29: .*external Fortran function 'SQRT'"),
        ("F|||=U*V", {"kind": "E"}, r"line 28: the constraint 'O' \(line 6\) is not linear: its element 'E'"),
        ("F|||=U", {"kind": "E", "group": "T*T"}, "line 33: the constraint 'O' .*not linear.*'GR' squares it"),
        ("F|||=U*V", {"group": "T*T"}, "not quadratic.*the group squares it"),
        ("F|||=U", {"group": "ABS(T)"}, "line 33: .*not quadratic: its group type 'GR' takes ABS"),
        ("F|||=U*N", {}, "line 28: 'N' has no value"),
        ("F|||=U/(P-2)", {}, "line 28: .*infinite or NaN"),
        ("F|||=U*(V", {}, "line 28: .*ends too soon"),
        ("F|||=__import__('os')", {}, "line 28: .*cannot be read"),
        ("F|||=SYSTEM(1)", {}, "line 28: 'SYSTEM' is no intrinsic"),
        ("F|||=U+.TRUE.", {}, "line 28: a logical value"),
        ("F|||=U*" + f"; F+|||={'(' * 40}" * 50, {}, "line 28: .*nested too deeply"),
        ("G|U||=1", {}, "line 10: the element type 'EL' has no function"),
        ("F|||=U; T|EL", {}, "line 29: .*defined twice"),
    ],
)
def test_refusals(cards, options, message):
    with pytest.raises(InputError, match=message):
        with_element(cards, **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V|A|V||X;", "", "line 14: the element 'A' leaves the variable 'V' of its element type 'PR' unset"),
        ("V|A|V||X", "V|A|W||X", "line 15: 'W' is no variable of the element type 'PR'"),
        ("T|'DEFAULT'|PR;", "", "line 13: the element 'A' has no type"),
        ("T|Z|ODD", "T|Z|EVEN", "line 18: the element type 'EVEN' is not declared"),
        ("E|O|A", "E|O|Q", "line 21: the element 'Q' is not declared"),
    ],
)
def test_elements_must_be_complete(old, new, message):
    with pytest.raises(InputError, match=message):
        read(TWO_ELEMENTS.format("E|O|A").replace(old, new))


def test_a_long_sum_needs_no_deep_stack():
    assert with_element("F|||=U" + f"; F+|||={'+U' * 20}" * 100).g[0] == 2001
