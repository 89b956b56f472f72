"""What a run prints: runeqp's text, JSON, or one line for each problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from eqp_cli.cli import console
from eqp_cli.cli.options import Controls
from eqp_cli.control.settings import Settings
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report import runeqp, summary
from eqp_cli.report.fit import fit_report
from eqp_cli.report.result_files import json_line


class Style:
    """Prints nothing. Each style overrides the moments at which it has something to say."""

    def begin(self, problem: Problem) -> None:
        """A solve begins."""

    def log(self, lines: Iterable[str]) -> None:
        """Lines of the iteration log, or of the table that ends a run."""

    def warning(self, text: str) -> None:
        """A warning that has gone to stderr already."""

    def result(self, problem: Problem | None, result: Result) -> None:
        """A solve has ended, or its input was refused."""


class Text(Style):
    def __init__(self, controls: Controls, settings: Settings, timings: bool) -> None:
        self._controls, self._settings, self._timings = controls, settings, timings

    def begin(self, problem: Problem) -> None:
        console.out(runeqp.opening(problem, self._controls.faults))

    def log(self, lines: Iterable[str]) -> None:
        console.out(lines)

    def warning(self, text: str) -> None:
        console.out([f" ** Warning: {text}"])

    def result(self, problem: Problem | None, result: Result) -> None:
        objective = summary.shown_objective(problem, result)
        closing = self._closing(problem, result, objective) if problem else ()
        extras = self._settings.extras
        console.out([*closing, *summary.inform_summary(problem, result, objective, self._timings, extras)])

    def _closing(self, problem: Problem, result: Result, objective: float | None) -> Iterator[str]:
        control = self._controls.values
        yield from ("", " Exit from EQP solver", runeqp.stopping(result))
        full = bool(control.get("RUNEQP.print_full_solution"))
        if result.status == 0 and (full or control.get("RUNEQP.write_solution")):
            yield from runeqp.tables(problem, result, full)
        yield from runeqp.objective(objective)
        yield from runeqp.factors(result)
        yield from runeqp.closing(result, self._settings)
        yield from fit_report(problem, result, full)


class Json(Style):
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def log(self, lines: Iterable[str]) -> None:
        if not self._quiet:
            console.log(lines)

    def result(self, problem: Problem | None, result: Result) -> None:
        console.out([json_line(result)])


class Quiet(Style):
    def result(self, problem: Problem | None, result: Result) -> None:
        console.out([summary.quiet_line(problem, result)])


def brief_style(options: dict[str, Any]) -> Style | None:
    """The style that gives one line for each problem, if the options ask for one."""
    if options["style"] == "json":
        return Json(options["quiet"])
    return Quiet() if options["quiet"] else None
