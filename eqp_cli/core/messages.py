"""Messages that name an option, which the command spells as a flag and Python as an argument."""

from __future__ import annotations

import sys
import warnings
from types import FrameType

# A warning is about the line that called into these: ours, and those that stand between the user and us.
_NOT_THE_CALLER = ("eqp_cli", "cvxpy", "contextlib")


class Message(str):
    """The command's wording, which carries Python's with it.

    Join one to other text with +, as in `"Pass " + HEADER + "."`. An f-string would keep the command's wording alone.
    """

    python: str

    def __new__(cls, command: str, python: str = "") -> Message:
        message = super().__new__(cls, command)
        message.python = python
        return message

    def __add__(self, other: str) -> Message:
        return Message(f"{self}{other}", self.python + in_python(other))

    def __radd__(self, other: str) -> Message:
        return Message(f"{other}{self}", in_python(other) + self.python)


HEADER = Message("--header", "header=True")
NO_HEADER = Message("--no-header", "header=False")
IGNORE_BOUNDS = Message("--ignore-bounds", "ignore_bounds=True")
INDEX_BASE = Message("--index-base", "index_base")
PARAM = Message("--param", "params")


def option(argument: str, value: str) -> Message:
    """An option with a word for its value, such as --hessian-triangle upper."""
    return Message(f"--{argument.replace('_', '-')} {value}", f'{argument}="{value}"')


def in_python(message: str) -> str:
    return message.python if isinstance(message, Message) else message


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a Python warning that points at the user's own line, however deep in the package it arises."""
    level = 1
    frame: FrameType | None = sys._getframe()  # importing inspect would slow the start of the command
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        level, frame = level + 1, frame.f_back
    warnings.warn(in_python(message), category, stacklevel=level)
