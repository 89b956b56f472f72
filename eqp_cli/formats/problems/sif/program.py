"""Turn the cards of the data part into statements. Each card is looked at once, however often a loop runs it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.limits import MAX_NESTING
from eqp_cli.formats.problems.sif import parameters
from eqp_cli.formats.problems.sif.cards import HEADER, Card, Doubts, check_columns, is_remark, number, warn_if_cut
from eqp_cli.formats.problems.sif.names import Name, Names
from eqp_cli.formats.problems.sif.rows import DEFAULT, SCALE, BoundKind, GroupKind, Role, Topic
from eqp_cli.formats.problems.sif.statements import Entries, Entry, Loop, Operand, Statement

_ARRAY_FORMS = ("X", "Z")
_LOOP_CODES = ("DO", "DI", "OD", "ND")
_GROUP_KINDS = {form + kind.name: kind for form in ("", *_ARRAY_FORMS) for kind in GroupKind}
_BOUND_KINDS = {
    code: kind
    for kind, codes in {
        BoundKind.LOWER: ("LO", "XL", "ZL"),
        BoundKind.UPPER: ("UP", "XU", "ZU"),
        BoundKind.FIXED: ("FX", "XX", "ZX"),
        BoundKind.FREE: ("FR", "XR"),
        BoundKind.NO_LOWER: ("MI", "XM"),
        BoundKind.NO_UPPER: ("PL", "XP"),
    }.items()
    for code in codes
}
_ELEMENT_ROLES = {"EV": Role.VARIABLE, "IV": Role.INTERNAL, "EP": Role.PARAMETER}
_GROUP_ROLES = {"GV": Role.VARIABLE, "GP": Role.PARAMETER}
_KEYWORDS = (DEFAULT, SCALE, "'INTEGER'", "'ZERO-ONE'", "'MARKER'")


def statements_of(
    cards: Iterable[Card], names: Names, settable: parameters.Settable, doubts: Doubts
) -> list[Statement | Entries]:
    translator = _Translator(names, settable, doubts)
    for card in cards:
        try:
            translator.read(card)
        except InputError as error:
            place = f"line {card.line}: "
            raise InputError(str(error) if str(error).startswith("line ") else place + str(error)) from None
    translator.check_loops_closed()
    settable.check_all_given_are_known()
    return translator.statements


class _Translator:
    def __init__(self, names: Names, settable: parameters.Settable, doubts: Doubts) -> None:
        self.statements: list[Statement | Entries] = []
        self._names, self._settable, self._doubts, self._nothing = names, settable, doubts, names.name("")
        self._loops: list[Loop] = []
        self._section = "NAME"
        self._seen: set[str] = set()
        self._first_sets: dict[str, str | None] = {}
        self._readers: dict[str, Callable[[Card], None]] = {
            "VARIABLES": self._variable,
            "GROUPS": self._group,
            "CONSTANTS": partial(self._constant, Topic.CONSTANT),
            "RANGES": partial(self._constant, Topic.RANGE),
            "BOUNDS": self._bound,
            "QUADRATIC": self._quadratic,
            "ELEMENT TYPE": partial(self._declaration, Topic.ELEMENT_DECLARATION, _ELEMENT_ROLES),
            "ELEMENT USES": self._element_use,
            "GROUP TYPE": partial(self._declaration, Topic.GROUP_DECLARATION, _GROUP_ROLES),
            "GROUP USES": self._group_use,
        }

    def read(self, card: Card) -> None:
        if card.code == HEADER:
            self.check_loops_closed()
            self._section = card.name2
            self._seen.add(card.name2)
        elif card.code in parameters.CODES:
            check_columns(card, 49, self._doubts)
            value = self._number(card, 4) if parameters.takes_number(card) else 0.0
            if card.code in ("IE", "RE"):
                value = self._settable.number(card, value)
            self._append(parameters.assignment(card, value, self._names))
        elif card.code in _LOOP_CODES:
            self._loop(card)
        elif self._section != "NAME" and card.code != card.code.upper():
            # Not before the first section, where stray prose may start with "do" or "is".
            self.read(card._replace(code=card.code.upper()))
        elif (reader := self._readers.get(self._section)) and not is_remark(card):
            check_columns(card, 61, self._doubts)
            reader(card)

    def check_loops_closed(self) -> None:
        if self._loops:
            raise InputError(f"line {self._loops[-1].line}: this loop is still open when its section ends. Add ND.")

    def _loop(self, card: Card) -> None:
        integer = self._names.integer
        if card.code == "DO":
            check_columns(card, 49, self._doubts)
            if len(self._loops) == MAX_NESTING:
                raise InputError(f"loops are nested too deeply: the limit is {MAX_NESTING}. Is an OD or ND missing?")
            loop = Loop(card.line, integer(card.name2), integer(card.name3), integer(card.name5))
            self._append(loop)
            self._loops.append(loop)
        elif card.code == "DI":
            if self._loops and self._loops[-1].index == integer(card.name2):
                self._loops[-1].step = integer(card.name3)
            else:
                self._doubts.add("DI", card.line, "this DI card does not name its loop's index, so it is not read.")
        else:
            del self._loops[-1 if card.code == "OD" else 0 :]

    def _append(self, statement: Statement) -> None:
        (self._loops[-1].body if self._loops else self.statements).append(statement)

    # Fields

    def _name(self, card: Card, text: str) -> Name:
        if "'" in text and text.strip().upper() in _KEYWORDS:
            text = text.strip().upper()
        return self._names.name(text, "(" in text and card.code.startswith(_ARRAY_FORMS))

    def _owner(self, card: Card) -> Name:
        if not card.name2:
            raise InputError(f"this card of {self._section} has no name in columns 5-14.")
        return self._name(card, card.name2)

    def _number(self, card: Card, field: int, empty: float = 0.0) -> float:
        word, start = (card.number4, 24) if field == 4 else (card.number6, 49)
        if card.text[start + 12 : start + 13].strip() or (card.code in ("IE", "RE") and card.name3):
            warn_if_cut(card, start, self._doubts)
        return number(word, card.line) if word.strip() else empty

    def _value(self, card: Card, empty: float = 0.0) -> Operand:
        return self._name(card, card.name5) if card.code.startswith("Z") else self._number(card, 4, empty)

    def _add(self, card: Card, topic: Topic, owner: Name, item: str, value: Operand = 0.0, kind: int = 0) -> None:
        name = self._name(card, item)
        if self._loops or owner.indices or name.indices or not isinstance(value, float):
            self._append(Entry(card.line, topic, owner, name, value, kind))
            return
        last = self.statements[-1] if self.statements else None
        if not isinstance(last, Entries) or last.topic != topic:
            self.statements.append(last := Entries(card.line, topic, []))
        last.rows.append((owner.key, name.key, value, card.line, kind))

    def _add_pairs(self, card: Card, topic: Topic, owner: Name, kind: int = 0, empty: float = 0.0) -> None:
        if not card.name3:
            self._warn_if_nameless(card)
            return
        self._add(card, topic, owner, card.name3, self._value(card, empty), kind)
        if card.name5 and not card.code.startswith("Z"):
            if card.name3.strip().upper() in _KEYWORDS:
                self._doubts.add("second pair", card.line, f"what follows {card.name3} and its value is not read.")
            else:
                self._add(card, topic, owner, card.name5, self._number(card, 6, empty), kind)

    def _warn_if_nameless(self, card: Card) -> None:
        if card.number4.strip() or card.name5:
            self._doubts.add("no name", card.line, "columns 15-24 hold no name, so the rest of the card is not read.")

    def _unknown_code(self, card: Card, codes: str) -> InputError:
        return InputError(
            f"{quoted(card.code)} in columns 2-3 is no code of {self._section}, which takes {codes}. "
            "Are the fields in their columns?"
        )

    def _check_no_code(self, card: Card) -> None:
        if card.code and not card.code.startswith(_ARRAY_FORMS) and card.code not in _GROUP_KINDS:
            self._doubts.add("code", card.line, f"the code {quoted(card.code)} means nothing in {self._section}.")

    def _is_first_set(self, card: Card) -> bool:
        first = self._first_sets.setdefault(self._section, card.name2)
        if card.name2 == first:
            return True
        left_out = quoted(card.name2)
        if self._section == "BOUNDS":
            # Here each change of name starts a new set, even a change back.
            self._first_sets[self._section], left_out = None, f"{left_out} and all that follows"
        message = f"only the first set of {self._section} counts, {quoted(first)}. SIFDecode leaves out {left_out}."
        self._doubts.add(self._section, card.line, message)
        return False

    def _add_declaration(self, card: Card, topic: Topic, owner: Name, other_section: str, kind: int = 0) -> None:
        """Of a card that only declares its variable or group."""
        self._add(card, topic, owner, "", kind=kind)
        if (word := card.name3.strip().upper()) in ("INTEGER", "ZERO-ONE"):
            self._doubts.add("integer", card.line, f"{word} lacks its quotes, so the variable is continuous.")
        elif word and word not in _KEYWORDS:
            message = f"{quoted(card.name3)} is not read, as the {other_section} section has not come yet."
            self._doubts.add("early pair", card.line, message)
        elif not word:
            self._warn_if_nameless(card)

    # Sections

    def _variable(self, card: Card) -> None:
        self._check_no_code(card)
        if (word := card.name3.strip().upper()) == "'MARKER'":
            if "INTORG" in (card.text or card.name5).upper():
                self._doubts.add("marker", card.line, "SIF has no integer markers, so these variables are continuous.")
            return
        variable = self._owner(card)
        if word in ("'INTEGER'", "'ZERO-ONE'"):
            self._add(card, Topic.INTEGER, variable, "")
        if word and word not in _KEYWORDS and "GROUPS" in self._seen:
            self._add_pairs(card, Topic.VARIABLE, variable)
        else:
            self._add_declaration(card, Topic.VARIABLE, variable, "GROUPS")

    def _group(self, card: Card) -> None:
        if card.code in ("DN", "DE", "DG", "DL"):
            raise InputError(f"{quoted(card.name2)} combines other groups, which is not read. Write out its terms.")
        if (word := card.name3.strip().upper()) == "'MARKER'":
            return
        group, kind = self._owner(card), _GROUP_KINDS.get(card.code, 0)
        if word == SCALE or (word and "VARIABLES" in self._seen):
            self._add_pairs(card, Topic.GROUP, group, kind)
        else:
            self._add_declaration(card, Topic.GROUP, group, "VARIABLES", kind)

    def _constant(self, topic: Topic, card: Card) -> None:
        self._check_no_code(card)
        if self._is_first_set(card):
            self._add_pairs(card, topic, self._nothing)

    def _bound(self, card: Card) -> None:
        if (kind := _BOUND_KINDS.get(card.code)) is None:
            raise self._unknown_code(card, "LO, UP, FX, FR, MI, PL and their X and Z forms")
        if self._is_first_set(card):
            value = self._value(card) if kind in (BoundKind.LOWER, BoundKind.UPPER, BoundKind.FIXED) else 0.0
            self._add(card, Topic.BOUND, self._nothing, card.name3, value, kind)

    def _quadratic(self, card: Card) -> None:
        self._check_no_code(card)
        self._add_pairs(card, Topic.QUADRATIC, self._owner(card))

    def _declaration(self, topic: Topic, roles: dict[str, Role], card: Card) -> None:
        if card.code not in roles:
            raise self._unknown_code(card, ", ".join(roles))
        for name in (card.name3, "" if card.code == "GV" else card.name5):
            if name:
                self._add(card, topic, self._owner(card), name, kind=roles[card.code])

    def _element_use(self, card: Card) -> None:
        element = self._owner(card)
        if card.code in ("T", "XT") or element.text == DEFAULT:
            self._add(card, Topic.ELEMENT_TYPE, element, card.name3)
        elif card.code in ("V", "XV", "ZV"):
            if not card.name5:
                raise InputError("this card names no variable of the problem in columns 40-49.")
            self._add(card, Topic.ELEMENT_ARGUMENT, element, card.name3)
            self._add(card, Topic.ELEMENT_VARIABLE, element, card.name5)
        elif card.code in ("P", "XP", "ZP"):
            self._add_pairs(card, Topic.ELEMENT_PARAMETER, element)
        else:
            raise self._unknown_code(card, "T, XT, V, ZV, P, XP and ZP")

    def _group_use(self, card: Card) -> None:
        group = self._owner(card)
        if card.code in ("T", "XT") or group.text == DEFAULT:
            self._add(card, Topic.GROUP_TYPE, group, card.name3)
        elif card.code in ("E", "XE", "ZE"):
            self._add_pairs(card, Topic.GROUP_ELEMENT, group, empty=1.0)
        elif card.code in ("P", "XP", "ZP"):
            self._add_pairs(card, Topic.GROUP_PARAMETER, group)
        else:
            raise self._unknown_code(card, "T, XT, E, XE, ZE, P, XP and ZP")
