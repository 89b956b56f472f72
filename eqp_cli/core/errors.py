"""The exceptions for input and output, and helpers for wording their messages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from eqp_cli.core.messages import in_python

BAD_INPUT = -3
UPPER_TRIANGLE = -23


class InputError(ValueError):
    """Input that cannot be used. `status` is GALAHAD's code for it: -3, or -23 for H's upper triangle."""

    def __init__(self, message: str, status: int = BAD_INPUT) -> None:
        super().__init__(message)
        self.status = status

    @property
    def message(self) -> str:
        """Unlike `str(error)`, this is still a `Message` if it names an option."""
        message: str = self.args[0]
        return message

    def for_python(self) -> InputError:
        return InputError(in_python(self.message), self.status)


class WriteError(OSError):
    """An output could not be written."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: " + error.message, error.status) from None


def printable(text: str) -> str:
    """Replace line breaks, terminal escapes and the like, one character for one."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def quoted(value: object) -> str:
    """A user's value, short and on one line."""
    text = printable(str(value))
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that is most like `word`, whatever the letter case."""
    import difflib

    spellings = {name.lower(): name for name in known}
    return spellings[difflib.get_close_matches(word.lower()[:100], spellings, n=1, cutoff=0)[0]]


def missing_extra(what: str, package: str, extra: str) -> InputError:
    return InputError(
        f"{what} is read with {package}, which is not installed. Install the extra: galahad-eqp[{extra}]."
    )
