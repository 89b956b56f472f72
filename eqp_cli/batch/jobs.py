"""The work behind `solve`, `resolve` and `info`: read, solve, and tell the parent by messages."""

from __future__ import annotations

import os
import re
import time
from dataclasses import replace
from typing import Any, NamedTuple

from eqp_cli.batch.supervisor import Deadline, Emit
from eqp_cli.control.settings import Settings
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.inform import new_inform
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.formats.problems.load import load_problem, stem_and_suffix
from eqp_cli.formats.source import STDIN, Reading, shown
from eqp_cli.solver.engine import Engine

Source = str | dict[str, str]  # a problem's path, or the paths of its parts
_LIGHT_BYTES = 8192


class Loaded(NamedTuple):
    problem: Problem
    paths: list[str]


class Begun(NamedTuple):
    """A solve begins, of the loaded problem with these parts replaced."""

    changes: dict[str, Any]


class Warned(NamedTuple):
    text: str


def name_of(source: Source) -> str:
    return "PROBLEM" if isinstance(source, dict) else "STDIN" if source == STDIN else stem_and_suffix(source)[0]


def paths_of(source: Source) -> list[str]:
    return [path for key, path in source.items() if key != "f"] if isinstance(source, dict) else [source]


def is_light(source: Source) -> bool:
    """Whether this is a small JSON file that names no other file."""
    try:
        if isinstance(source, dict) or not os.path.isfile(source) or os.path.getsize(source) > _LIGHT_BYTES:
            return False
        with open(source, "rb") as stream:
            data = stream.read()
    except (OSError, ValueError):
        return False
    return data.startswith(b"{") and not re.search(rb'(?i)"(H|A|g|c|b|w|x0|D)"\s*:\s*"|"[nm]"\s*:\s*\S{6}\d', data)


def refusal(name: str, error: InputError) -> Result:
    return Result(name, error.status, "bad_input", str(error), inform=new_inform(error.status))


def _load(source: Source, reading: Reading, emit: Emit) -> Problem | None:
    reading = replace(reading, warn=lambda text: emit(Warned(text)), paths=[])
    try:
        if isinstance(source, dict):
            from eqp_cli.formats.problems.parts import load_parts

            problem = load_parts(source, reading)
        else:
            problem = load_problem(source, reading)
    except InputError as error:
        emit(refusal(name_of(source), error))
        return None
    emit(Loaded(problem, reading.paths))
    return problem


def _solve(engine: Engine, problem: Problem, emit: Emit, started: float) -> None:
    result = engine.solve(problem, time.perf_counter() - started)
    emit(Deadline(None))
    emit(result)


def solve_job(source: Source, reading: Reading, settings: Settings, emit: Emit) -> None:
    started = time.perf_counter()
    emit(Deadline(settings.time_limit))
    if problem := _load(source, reading, emit):
        emit(Begun({}))
        _solve(Engine(settings, emit), problem, emit, started)


def resolve_job(source: str, updates: str, reading: Reading, settings: Settings, emit: Emit) -> None:
    from eqp_cli.formats.problems.updates import apply_update, update_lines

    if (problem := _load(source, reading, emit)) is None:
        return
    engine = Engine(settings, emit)
    try:
        with located(shown(updates)):
            for number, line in update_lines(updates):
                started = time.perf_counter()
                try:
                    with located(f"{shown(updates)}: line {number}"):
                        changed = apply_update(problem, line)
                except InputError as error:
                    emit(refusal(problem.name, error))
                    continue
                emit(Begun({key: getattr(changed, key) for key in ("g", "c", "f", "x0")}))
                emit(Deadline(settings.time_limit))
                _solve(engine, changed, emit, started)
    except InputError as error:
        emit(refusal(problem.name, error))
