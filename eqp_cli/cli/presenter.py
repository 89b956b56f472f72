"""Turn the jobs' messages into a run's output and exit code."""

from __future__ import annotations

import time
from typing import Any

from eqp_cli.batch import jobs
from eqp_cli.batch.interruptions import SoFar, interrupted_result, unreadable
from eqp_cli.batch.messages import Interrupted, Noted, Started
from eqp_cli.cli import console
from eqp_cli.cli.outputs import Outputs
from eqp_cli.cli.progress import Progress
from eqp_cli.cli.styles import Style
from eqp_cli.control.strict import strict_error
from eqp_cli.control.values import Control
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import InputError
from eqp_cli.core.inform import Inform
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import replaced
from eqp_cli.core.result import GALAHAD_INFEASIBLE, STATUS, Result
from eqp_cli.formats.problems.updates import with_changes
from eqp_cli.report import summary
from eqp_cli.report.iteration_log import IterationLog, ritz_line

EXIT_CODES = {"failed": 1, "bad_input": 2, "infeasible": 3, "unbounded": 4, "iteration_limit": 5, "time_limit": 5}
_LOG_UNIT = 6
_TIMED_RECORDS = ("fdc_inform", "sbls_inform")


def _without_times(inform: Inform) -> Inform:
    """A copy whose times are zero, so that it is the same on every run."""
    inner = {key: _without_times(inform[key]) for key in _TIMED_RECORDS if key in inform}
    return {**inform, **inner, "time": dict.fromkeys(inform["time"], 0.0)}


class Presenter:
    """`watched` says whether anything shows the solver's steps."""

    def __init__(
        self, sources: list[jobs.Source], options: dict[str, Any], control: Control, style: Style, outputs: Outputs
    ) -> None:
        self._sources, self._control, self._style, self._outputs = sources, control, style, outputs
        self._timings, self._has_updates = options["timings"], "updates" in options
        self._strict = options["strict"]
        self._infeasible = GALAHAD_INFEASIBLE if options["galahad_status"] else STATUS["infeasible"]
        self._logs = any(int(level) > 0 for key, level in control.items() if key.endswith(".print_level"))
        self.watched = self._logs or outputs.show_steps
        self._table: list[summary.TableRow] = []
        self._exit_code = 0

        # Of the job in hand.
        self._source = sources[0]
        self._loaded: Problem | None = None
        self._is_read = False
        self._progress: Progress | None = None
        self._since = time.monotonic()

        # Of the solve in hand.
        self._problem: Problem | None = None
        self._log: IterationLog | None = None
        self._best: Vector | None = None
        self._gradient_norms: list[float] = []
        self._disobeyed: list[str] = []  # with --strict, the warnings that a control could not be followed

    def receive(self, number: int, message: object) -> None:
        if self._progress:
            self._progress(message)
        match message:
            case Result():
                self._finish(message)
            case jobs.Begun(changes, since) if self._loaded:
                self._begin(with_changes(self._loaded, changes) if changes else self._loaded, since)
            case Started(at):
                self._source, self._loaded, self._since = self._sources[number], None, at
                self._is_read = False
                self._progress = Progress(jobs.name_of(self._source), "reading")
            case jobs.Warned(text):
                console.warn(text)
            case Noted(text):
                console.note(text)
            case jobs.Loaded(problem, paths):
                self._loaded, self._progress = problem, None
                self._count_as_read(paths)
                if problem is not None:
                    self._outputs.problem(problem)
            case Interrupted():
                if not self._is_read:  # so the files that it names were not reported
                    self._count_as_read(jobs.named_files(self._source))
                self._finish(self._after(message))
                if self._has_updates and message.cause not in ("bug", "ranks"):
                    console.warn("the factors went with the solver's process, so any later updates are not solved.")
            case _ if isinstance(message, events.Event):
                self._event(message)

    def _count_as_read(self, paths: list[str]) -> None:
        self._is_read = True
        self._outputs.problem_read(paths)

    def _begin(self, problem: Problem, since: float) -> None:
        self._problem, self._since, self._progress = problem, since, Progress(problem.name, "solving")
        if self._logs:
            self._log = IterationLog(problem, self._control, self._write_unit, self._timings, self._infeasible)
        self._style.begin(problem)

    def _write_unit(self, unit: int, line: str) -> None:
        if unit == _LOG_UNIT:
            self._style.log([line])
        else:
            self._outputs.gather(f"fort.{unit}", line)

    def _event(self, event: events.Event) -> None:
        if isinstance(event, events.Note) and self._strict:
            self._disobeyed.append(event.text)
        elif isinstance(event, events.Note):
            console.warn(event.text)
            self._style.warning(event.text)
        elif isinstance(event, events.FeasiblePoint | events.KrylovEnd):
            self._best = event.x
        elif isinstance(event, events.CGStep | events.LanczosStep):
            self._gradient_norms[event.iteration :] = [event.gradient_norm]
        if isinstance(event, events.LanczosStep):
            self._outputs.ritz_values(lambda: ritz_line(event))
        if self._log:
            self._log(event)

    def _after(self, interruption: Interrupted) -> Result:
        if self._loaded is None and interruption.cause in ("crash", "bug"):
            return unreadable(self._source, interruption)
        name = self._loaded.name if self._loaded else jobs.name_of(self._source)
        iterations = max(len(self._gradient_norms) - 1, 0)
        return interrupted_result(name, SoFar(self._problem, self._best, iterations, self._since), interruption)

    def _finish(self, result: Result) -> None:
        problem, gradient_norms = self._problem, self._gradient_norms
        self._problem = self._log = self._progress = self._best = None
        self._gradient_norms = []
        if self._disobeyed:
            error = InputError(f"{result.name}: {strict_error(self._disobeyed)}")
            result, self._disobeyed = jobs.refusal(result.name, error), []
        if result.outcome == "bad_input":
            problem = None

        status = self._infeasible if result.outcome == "infeasible" else result.status
        inform = result.inform if self._timings else _without_times(result.inform)
        result = replaced(result, status=status, inform=inform | {"status": status})
        self._exit_code = self._exit_code or EXIT_CODES.get(result.outcome, 0)
        if result.outcome in ("bad_input", "failed"):
            console.error(result.message if result.outcome == "bad_input" else f"{result.name}: {result.message}")
        for warning in result.warnings:
            console.warn(f"{result.name}: {warning}")
        # Files first, so that a closed pipe does not lose them.
        self._outputs.result(jobs.paths_of(self._source), problem, result, gradient_norms)
        self._style.result(problem, result)
        if len(self._sources) > 1:
            self._table.append(summary.table_row(problem, result, self._timings))

    def close(self) -> int:
        self._outputs.close()
        if self._table:
            self._style.log(summary.closing_table(self._table, self._timings))
        return self._exit_code or self._outputs.exit_code
