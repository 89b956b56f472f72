"""SIF's parameters, array names and loops, and the limits on them."""

import math
import random
import tracemalloc
from collections import defaultdict

import numpy as np
import pytest
from conftest import SAMPLES
from sif_text import parse, read

from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.sif import budget, machine
from eqp_cli.formats.problems.sif.names import Names

END = "BOUNDS; FR|B|'DEFAULT'; ENDATA"


@pytest.mark.parametrize(
    ("cards", "value"),
    [
        ("RA|R|P|1", 4),
        ("RS|R|P|1", -2),
        ("RM|R|P|2", 6),
        ("RD|R|P|6", 2),
        ("R-|R|P||Q", 2.5),
        ("R/|R|P||Q", 6),
        ("RF|R|HYPTAN|0.5", math.tanh(0.5)),
        ("R(|R|ARCCOS||Q", math.pi / 3),
        ("IS|K|I|1; RI|R|K", 8),
        ("ID|K|I|20; RI|R|K", -2),
        ("I/|K|I||2; RI|R|K", -3),
        ("RE|S||-2.9; IR|K|S; RI|R|K", -2),
        ("IE|P||9; R=|R|P", 3),
        ("RE|V-7,2||5; AS|R|V(I,2)|1", -4),
        ("AI|V(2)|I; AF|W(I)|ABS|-2; A*|R|V2||W(I)", -14),
        ("DO|J|2||I; DI|J|I; ND; RI|R|J", -5),
        ("IE|J||1; DO|J|2||I; ND; RI|R|J", 1),
        ("IE|K||0; IE|N||4; DO|J|2||N; IA|N|N|1; IA|K|K|1; OD; RI|R|K", 3),
    ],
)
def test_arithmetic(cards, value):
    text = f"IE|I||-7; IE|2||2; RE|P||3; RE|Q||.5; {cards}; VARIABLES; |X; GROUPS; ZN|O|X||R; {END}"
    assert read(text).g[0] == pytest.approx(value, rel=1e-15)


def test_names_are_the_same_when_their_texts_are():
    text = "IE|I||12; IE|J||2; VARIABLES; X|X(I); X|X1(J); |X12; X|X(I)SQ; X|X(,I); |X(I); X|X(J,J); |X012;"
    assert read(text + END).variable_names == ["X12", "X(I)", "X2,2", "X012"]


@pytest.mark.parametrize("prefix", ["", "X", "X1", "X-", "A,0", "é ", "X12345678901"])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_keys_of_many_names_spell_them(prefix, count):
    rng, names = np.random.default_rng(count), Names()
    indices = np.trunc(rng.choice([-1, 1], (count, 300)) * 10 ** rng.uniform(-1, 15 / count, (count, 300)))
    indices[0, :4] = 0, 9, 10, -10
    texts = [prefix + ",".join(str(int(index)) for index in column) for column in indices.T]
    keys = names.all_expanded(names.name(prefix), list(indices), 300)
    assert keys.tolist() == list(map(names.key, texts))
    assert names.texts(keys) == texts


def random_block(rng, depth):
    """Cards, and loops as (index, first, last, step, body). Some loops carry values from one pass to the next."""
    block, integer = [], lambda: rng.choice(["I", "J", "K", "L", "1", "3"][rng.choice([0, 0, 0, 2]) :])
    for _ in range(rng.randint(1, 4)):
        kind = rng.choice(["loop", "loop", "integer", "real", "store", "fetch", "variable", "variable"])
        if kind == "loop" and depth < 3:
            step = rng.choice(["1", "1", "3", "-1"])
            limits = [rng.choice(["1", "-1", "I", "L"]), rng.choice(["3", "6", "I", "J"])][:: -1 if step == "-1" else 1]
            block.append(("IJK"[depth], *limits, step, random_block(rng, depth + 1)))
        elif kind == "integer":
            block.append(["I-", rng.choice("LLK"), rng.choice("IJ3"), "", rng.choice("IJ1L")])
        elif kind == "real":
            block.append(["RI", rng.choice(["R", "A1"]), integer(), "", ""])
        elif kind == "store":
            block.append(["AI", f"A({integer()})", integer(), "", ""])
        else:
            value = f"A({integer()})" if kind == "fetch" else rng.choice(["R", "R", "A1"])
            block.append(["Z", f"X({integer()},{integer()})", "O", "", value])
    return block


def cards_of(block):
    return "".join(
        "|".join(item) + ";"
        if isinstance(item, list)
        else f"DO|{item[0]}|{item[1]}||{item[2]}; DI|{item[0]}|{item[3]}; {cards_of(item[4])} OD;"
        for item in block
    )


def run_plainly(block, values, g):
    def expanded(name):
        stem, _, indices = name.rstrip(")").partition("(")
        return stem + ",".join(str(values[index]) for index in indices.split(",") if index)

    for item in block:
        if isinstance(item, tuple):
            index, first, last, step, body = item
            for value in range(values[first], values[last] + (1 if values[step] > 0 else -1), values[step]):
                values[index] = value
                run_plainly(body, values, g)
        elif item[0] == "I-":
            values[item[1]] = values[item[2]] - values[item[4]]
        elif item[0] == "Z":
            g[expanded(item[1])] += values[expanded(item[4])]
        else:
            values[expanded(item[1])] = values[item[2]]


def test_loops_run_at_once_as_they_would_one_by_one(monkeypatch):
    monkeypatch.setattr(machine, "_FEWEST_PASSES", 2)
    monkeypatch.setattr(machine, "_MAX_PASSES", 7)
    at_once, run_loop = [], machine._Passes.loop
    monkeypatch.setattr(machine._Passes, "loop", lambda self, loop: at_once.append(1) or run_loop(self, loop))
    rng, start = random.Random(0), {"I": 2, "J": 4, "K": 1, "L": 0, "1": 1, "-1": -1, "3": 3, "6": 6}
    reals = {"R": 1} | {f"A{k}": 100 + k for k in range(-9, 10)}
    head = "".join(f"{'RE' if name in reals else 'IE'}|{name}||{value};" for name, value in (start | reals).items())
    # These show what the loops leave behind.
    last = [["Z", "Y(I,J)", "O", "", "R"], ["Z", "Z(K,L)", "O", "", "A1"], ["Z", "W", "O", "", "A3"]]
    for _ in range(600):
        block, g = [("I", "1", "6", "1", random_block(rng, 1)), *random_block(rng, 0), *last], defaultdict(int)
        text = f"{head} GROUPS; N|O; VARIABLES; {cards_of(block)} {END}"
        try:
            run_plainly(block, start | reals, g)
        except KeyError:
            with pytest.raises(InputError, match="has no value"):
                read(text)
            continue
        problem = read(text)
        assert list(zip(problem.variable_names, problem.g.tolist(), strict=True)) == list(g.items()), text
    assert len(at_once) > 1000


@pytest.mark.parametrize(
    "loops",
    [
        "DO|I|1||HUGE; ND",
        "DO|I|1||HUGE; X|X(I); ND",
        "DO|I|1||N; DO|J|1||N; DO|K|1||N; ND",
        "DO|I|1||N; X|X(I); ND; DO|I|1||HUGE; ND",
        "IE|S||0; DO|I|1||N; DO|J|1||I; IA|S|S|1; ND",
        "IE|S||0; DO|I|1||N; DO|J|1||N; IA|S|S|1; ND",
        "DO|I|1||N; I*|M|I||N; DO|J|1||M; X|X(I,J); ND",
        "IE|M||1; IE|40||40; DO|I|1||40; IM|M|M|2; ND; DO|I|1||M; X|X(I); ND",
    ],
)
def test_a_loop_past_the_limit_is_refused_before_memory_is_spent(loops):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"line [0-9]+: .*too large.*limit is 100000000"):
            read(f"IE|1||1; IE|N||10000; IE|HUGE||2000000000; VARIABLES; {loops}; {END}")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_the_limit_is_foreseen_before_the_first_loop_runs(monkeypatch):
    monkeypatch.delattr(machine._Machine, "run")
    with pytest.raises(InputError, match="too large"):
        parse((SAMPLES / "CART.SIF").read_text(), params={"N": "8000000"})


def test_loops_that_cannot_be_foreseen_stop_at_the_limit(monkeypatch):
    monkeypatch.setattr(budget, "MAX_STEPS", 100_000)
    with pytest.raises(InputError, match="too large"):
        read(f"IE|1||1; IE|N||900; IE|S||0; DO|I|1||N; IA|S|S|1; DO|J|1||S; I=|K|J; ND; VARIABLES; |X; {END}")


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ("IE|0||0; DO|I|1||N; DI|I|0; ND", "step is 0"),
        ("DO|I|1||N; IA|S|I|-50; DO|J|1||N; DI|J|S; ND", "step is 0"),
        ("IE|M||2; DO|I|1||N; I*|M|M||M; ND", "integer is too large"),
        ("DO|I|1||N; IA|S|I|-50; I/|K|N||S; ND", "division by zero"),
        ("DO|I|1||1;" * 33, "nested too deeply"),
    ],
)
def test_loops_that_go_wrong(loops, message):
    with pytest.raises(InputError, match=f"line [0-9]+: .*{message}"):
        read(f"IE|1||1; IE|N||100; {loops}; VARIABLES; |X; {END}")


def test_a_square_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match=r"line 9: .*too large: squaring"):
        read(
            "IE|1||1; IE|N||20000; VARIABLES; DO|I|1||N; X|X(I); ND; GROUPS; N|O; DO|I|1||N; XN|O|X(I)|1; ND;"
            "GROUP TYPE; GV|L2|T; GROUP USES; T|O|L2; ENDATA; GROUPS; INDIVIDUALS; T|L2; F|||=T*T; ENDATA"
        )
