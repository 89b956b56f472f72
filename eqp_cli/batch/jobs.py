"""The work behind `solve` and `resolve`: read, solve, and tell the parent by messages."""

from __future__ import annotations

import os
import pickle
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from eqp_cli.batch.messages import Deadline, Emit, Handover, Noted, interruption_by
from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.inform import new_inform
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.formats.problems.glance import files_named_by
from eqp_cli.formats.problems.load import load_problem, stem_and_suffix
from eqp_cli.formats.problems.updates import Update, read_updates
from eqp_cli.formats.source import STDIN, Reading, shown
from eqp_cli.solver.engine import Engine
from eqp_cli.solver.fit.engine import FitEngine, engine_for

Source = str | dict[str, str]  # a problem's path, or the paths of its parts

_LIGHT_BYTES = 8192
# A string that may be a file's name, or a size of a million or more.
_MAY_BE_HEAVY = re.compile(rb'(?i)"(?!name"|(\w_)?type")\w+"\s*:\s*"|"[nm]"\s*:\s*\S{6}\d')
_BRIEF_SIZE = 500  # n + m up to which a solve is over before there is progress to show


class Plan(NamedTuple):
    """What all the jobs of a run share. `watched` means that a log, a plot or a file shows the solver's steps."""

    reading: Reading
    settings: Settings
    watched: bool


class Loaded(NamedTuple):
    """`problem` is None if it was refused. `paths` are the files that were opened, either way."""

    problem: Problem | None
    paths: list[str]


class Begun(NamedTuple):
    """A solve begins, of the loaded problem with these parts replaced."""

    changes: dict[str, Any]
    since: float


class Warned(NamedTuple):
    text: str


def name_of(source: Source) -> str:
    return "PROBLEM" if isinstance(source, dict) else "STDIN" if source == STDIN else stem_and_suffix(source)[0]


def paths_of(source: Source) -> list[str]:
    return [path for key, path in source.items() if key != "f"] if isinstance(source, dict) else [source]


def shown_files(source: Source) -> str:
    return ", ".join(map(shown, paths_of(source)))


def named_files(source: Source) -> list[str]:
    """Those that a problem names, as far as they can be told without reading it."""
    return [] if isinstance(source, dict) else files_named_by(source) or []


def is_light(source: Source, settings: Settings) -> bool:
    """Whether this is a small JSON file that names no other file, and neither a time limit nor ranks need watching."""
    if settings.time_limit is not None or settings.mpiexec or isinstance(source, dict) or source == STDIN:
        return False
    try:
        if not os.path.isfile(source) or os.path.getsize(source) > _LIGHT_BYTES:
            return False
        with open(source, "rb") as stream:
            data = stream.read()
    except (OSError, ValueError):
        return False
    return data.startswith(b"{") and not _MAY_BE_HEAVY.search(data)


def refusal(name: str, error: InputError) -> Result:
    return Result(name, error.status, "bad_input", str(error), inform=new_inform(error.status))


def _reporting(reading: Reading, emit: Emit) -> Reading:
    """A copy for one job, which has gathered nothing yet and sends its warnings and notes to the parent."""
    return replace(
        reading, warn=lambda text: emit(Warned(text)), note=lambda text: emit(Noted(text)), paths=[], stated_bases=set()
    )


def _load(source: Source, reading: Reading, emit: Emit) -> Problem | None:
    try:
        if isinstance(source, dict):
            from eqp_cli.formats.problems.parts import load_parts

            problem = load_parts(source, reading)
        else:
            problem = load_problem(source, reading)
    except InputError as error:
        emit(Loaded(None, reading.paths))
        emit(refusal(name_of(source), error))
        return None
    emit(Loaded(problem, reading.paths))
    return problem


def _engine(problem: Problem, plan: Plan, emit: Emit, is_kept: bool = False) -> Engine | FitEngine:
    """One that reports its steps only if they can be of use: to send them costs more than a small solve."""

    def emit_notes(event: events.Event) -> None:
        if isinstance(event, events.Note):
            emit(event)

    needed = plan.watched or plan.settings.time_limit is not None or problem.n + problem.m > _BRIEF_SIZE
    return engine_for(problem, plan.settings, emit if needed else emit_notes, needed, is_kept)


def _start_clock(settings: Settings, emit: Emit, spent: float = 0.0) -> float:
    """The time at which the clock would have started, had it run for `spent` seconds already."""
    if settings.time_limit is not None:
        emit(Deadline(max(settings.time_limit - spent, 0.0)))
    return time.monotonic() - spent


def _stop_clock(settings: Settings, emit: Emit) -> None:
    if settings.time_limit is not None:
        emit(Deadline(None))


def _solve(engine: Engine | FitEngine, update: Update, settings: Settings, emit: Emit, started: float) -> None:
    try:
        result = engine.solve(update.problem, time.monotonic() - started, update.radius)
    except InputError as error:  # an option does not apply to this problem
        result = refusal(update.problem.name, InputError(f"{update.place}: {error}", error.status))
    _stop_clock(settings, emit)
    emit(result)


def _solve_once(source: Source, problem: Problem, plan: Plan, emit: Emit, started: float) -> None:
    unchanged = Update(problem, {}, None, shown_files(source))
    _solve(_engine(problem, plan, emit), unchanged, plan.settings, emit, started)


def solve_job(source: Source, plan: Plan, emit: Emit) -> None:
    started = _start_clock(plan.settings, emit)
    if problem := _load(source, _reporting(plan.reading, emit), emit):
        emit(Begun({}, started))
        _solve_once(source, problem, plan, emit, started)


def read_job(source: Source, plan: Plan, emit: Emit) -> None:
    """`solve_job` in two parts: read, then hand the solve over. The clock stands still between the two."""
    started = _start_clock(plan.settings, emit)
    held_back: list[object] = []  # to send a problem waits for the parent, which may be waiting for the cluster
    problem = _load(source, _reporting(plan.reading, held_back.append), held_back.append)
    read = time.monotonic()
    _stop_clock(plan.settings, emit)
    for message in held_back:
        emit(message)
    if problem:
        emit(Begun({}, started))
        emit(Handover(pickle.dumps(partial(_solve_loaded, source, problem, plan, read - started)), read))


def _solve_loaded(source: Source, problem: Problem, plan: Plan, spent: float, emit: Emit) -> None:
    _solve_once(source, problem, plan, emit, _start_clock(plan.settings, emit, spent))


class _Resolver:
    """Lines with matrices of their own have a second engine, so that the first keeps the problem's factors."""

    def __init__(self, problem: Problem, plan: Plan, emit: Emit) -> None:
        self._problem, self._plan, self._emit = problem, plan, emit
        self._engines: dict[bool, Engine | FitEngine] = {}

    def _engine(self, for_new_matrices: bool) -> Engine | FitEngine:
        if for_new_matrices not in self._engines:
            self._engines[for_new_matrices] = _engine(self._problem, self._plan, self._emit, is_kept=True)
        return self._engines[for_new_matrices]

    def answer(self, lines: list[Update | InputError]) -> None:
        """No line is solved ahead of one that is not plain, or its result could depend on when the two arrived."""
        for are_plain, group in groupby(lines, lambda line: isinstance(line, InputError) or line.is_plain):
            stretch = list(group)
            self._answer_each(stretch, self._solved_ahead(stretch) if are_plain else iter(()))

    def _solved_ahead(self, lines: list[Update | InputError]) -> Iterator[Result | None]:
        try:
            return self._engine(False).solve_ahead([line.problem for line in lines if isinstance(line, Update)])
        except Exception:  # each line is then solved alone, and only one that meets the fault again is lost
            self._engines.pop(False, None)
            return iter(())

    def _answer_each(self, lines: list[Update | InputError], ahead: Iterator[Result | None]) -> None:
        settings, emit = self._plan.settings, self._emit
        for line in lines:
            if isinstance(line, InputError):
                emit(refusal(self._problem.name, line))
                continue
            started = _start_clock(settings, emit)
            emit(Begun(line.changes, started))
            try:
                if result := next(ahead, None):
                    emit(result)
                else:
                    _solve(self._engine(line.has_matrices), line, settings, emit, started)
            except Exception as error:  # reported, and the next line is not trusted to this engine
                emit(interruption_by(error))
                self._engines.pop(line.has_matrices, None)
                ahead = iter(())


def resolve_job(source: Source, path: str, plan: Plan, emit: Emit) -> None:
    reading = _reporting(plan.reading, emit)
    if (problem := _load(source, reading, emit)) is None:
        return
    resolver = _Resolver(problem, plan, emit)
    try:
        with located(shown(path)):
            for lines in read_updates(problem, path, reading):
                resolver.answer(lines)
    except InputError as error:
        emit(refusal(problem.name, error))
