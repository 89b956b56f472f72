"""Turn the jobs' messages into a run's output and exit code."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from eqp_cli.batch import jobs
from eqp_cli.batch.supervisor import Ended, Job, run_jobs
from eqp_cli.cli import console
from eqp_cli.cli.options import Controls, controls_from, reading_from
from eqp_cli.cli.outputs import Outputs
from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import InputError
from eqp_cli.core.inform import without_times
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import GALAHAD_INFEASIBLE, STATUS, Result
from eqp_cli.formats.source import Reading, shown
from eqp_cli.report import runeqp, summary
from eqp_cli.report.iteration_log import IterationLog, ritz_line
from eqp_cli.report.result_files import json_line
from eqp_cli.solver.summary import cut_short

EXIT_CODES = {"failed": 1, "bad_input": 2, "infeasible": 3, "unbounded": 4, "iteration_limit": 5, "time_limit": 5}
_LOG_UNIT = 6
_QUIET_SECONDS = 0.7  # before progress is shown


class Progress:
    def __init__(self, name: str) -> None:
        self._name, self._phase, self._started = name, "reading", time.monotonic()

    def __call__(self, message: object) -> None:
        if isinstance(message, events.Phase):
            self._phase = message.name
        elif isinstance(message, events.CGStep | events.LanczosStep):
            self._phase = f"minimizing: iteration {message.iteration}, residual {message.gradient_norm:.1e}"
        if (seconds := time.monotonic() - self._started) > _QUIET_SECONDS:
            console.show_progress(f"{self._name[:30]}: {self._phase} ({seconds:.0f} s)")


class Presenter:
    def __init__(
        self,
        options: dict[str, Any],
        controls: Controls,
        outputs: Outputs,
        settings: Settings,
        sources: list[jobs.Source],
    ) -> None:
        self._controls, self._outputs, self._settings, self._sources = controls, outputs, settings, sources
        self._as_text, self._timings = options["style"] == "text", options["timings"]
        self._infeasible = GALAHAD_INFEASIBLE if options["galahad_status"] else STATUS["infeasible"]
        self._print: Callable[[Iterable[str]], None] = console.out if self._as_text else console.log
        self._table: list[summary.TableRow] = []
        self._index, self.exit_code = -1, 0
        self._loaded: Problem | None = None
        self._problem: Problem | None = None
        self._log: IterationLog | None = None
        self._progress: Progress | None = None
        self._best: Vector | None = None
        self._gradient_norms: list[float] = []

    def receive(self, index: int, message: object) -> None:
        if index != self._index:
            self._index, self._loaded, self._progress = index, None, Progress(jobs.name_of(self._sources[index]))
        if self._progress:
            self._progress(message)
        match message:
            case jobs.Warned(text):
                console.warn(text)
            case jobs.Loaded(problem, paths):
                self._loaded, self._progress = problem, None
                self._outputs.inputs += paths
                self._outputs.problem(problem)
            case jobs.Begun(changes) if self._loaded:
                self._begin(replace(self._loaded, **changes))
            case Result():
                self._finish(message)
            case Ended(timed_out, fault) if timed_out or fault:
                self._finish(self._after_death(fault))
            case _ if isinstance(message, events.Event):
                self._event(message)

    def _begin(self, problem: Problem) -> None:
        self._problem, self._progress = problem, Progress(problem.name)
        self._log = IterationLog(problem, self._controls.values, self._write_unit, self._timings, self._infeasible)
        if self._as_text:
            console.out(runeqp.opening(problem, self._controls.faults))

    def _write_unit(self, unit: int, line: str) -> None:
        if unit == _LOG_UNIT:
            self._print([line])
        else:
            self._outputs.gather(f"fort.{unit}", line)

    def _event(self, event: events.Event) -> None:
        if isinstance(event, events.Note):
            console.warn(event.text)
            if self._as_text:
                console.out([f" ** Warning: {event.text}"])
        elif isinstance(event, events.FeasiblePoint | events.KrylovEnd):
            self._best = event.x
        elif isinstance(event, events.CGStep | events.LanczosStep):
            self._gradient_norms[event.iteration :] = [event.gradient_norm]
        if isinstance(event, events.LanczosStep):
            self._outputs.ritz_values(lambda: ritz_line(event))
        if self._log:
            self._log(event)

    def _after_death(self, fault: str) -> Result:
        source = self._sources[self._index]
        if fault and self._loaded is None and not fault.startswith(("MemoryError", "signal SIGKILL")):
            files = ", ".join(map(shown, jobs.paths_of(source)))
            return jobs.refusal(
                jobs.name_of(source), InputError(f"{files}: it could not be read ({fault}). Is it damaged?")
            )
        return cut_short(jobs.name_of(source), self._problem, self._best, fault)

    def _finish(self, result: Result) -> None:
        problem, status = self._problem, self._infeasible if result.outcome == "infeasible" else result.status
        inform = result.inform if self._timings else without_times(result.inform)
        result = replace(result, status=status, inform=inform | {"status": status})
        self._problem = self._log = self._progress = self._best = None
        self.exit_code = self.exit_code or EXIT_CODES.get(result.outcome, 0)
        if result.outcome in ("bad_input", "failed"):
            console.error(result.message if result.outcome == "bad_input" else f"{result.name}: {result.message}")
        for warning in result.warnings:
            console.warn(f"{result.name}: {warning}")
        # Files first, so that a closed pipe does not lose them.
        self._outputs.result(problem, result, self._gradient_norms)
        self._gradient_norms = []
        console.out(self._closing_text(problem, result) if self._as_text else [json_line(result)])
        if len(self._sources) > 1:
            self._table.append(
                summary.table_row(problem, result, summary.shown_objective(problem, result), self._timings)
            )

    def _closing_text(self, problem: Problem | None, result: Result) -> Iterable[str]:
        if problem is not None:
            control = self._controls.values
            yield from ("", " Exit from EQP solver", runeqp.stopping(result))
            full = bool(control.get("RUNEQP.print_full_solution"))
            if result.status == 0 and (full or control.get("RUNEQP.write_solution")):
                yield from runeqp.tables(problem, result, full)
            yield from (
                runeqp.objective(problem, result) + runeqp.factors(result) + runeqp.closing(result, self._settings)
            )
        yield from summary.inform_summary(problem, result, summary.shown_objective(problem, result), self._timings)

    def close(self) -> int:
        self._outputs.close()
        if self._table:
            self._print(summary.closing_table(self._table, self._timings))
        return self.exit_code or self._outputs.exit_code


def present(
    sources: list[jobs.Source],
    options: dict[str, Any],
    make_job: Callable[[jobs.Source, Reading, Settings], Job],
    updates: str | None = None,
) -> int:
    """Run a job for each source, and return the exit code."""
    try:
        controls = controls_from(options)
        settings = Settings(controls.values, options["precision"] == "single", options["time_limit"])
        inputs = [path for source in sources for path in jobs.paths_of(source)] + controls.paths
        outputs = Outputs(
            options, settings, inputs + ([updates] if updates else []), len(sources) > 1 or updates is not None
        )
    except InputError as error:
        if options["style"] == "json":
            console.out(json_line(jobs.refusal(jobs.name_of(source), error)) for source in sources)
        raise
    presenter, reading = Presenter(options, controls, outputs, settings, sources), reading_from(options)
    run_jobs([make_job(source, reading, settings) for source in sources], options.get("jobs", 1), presenter.receive)
    return presenter.close()
