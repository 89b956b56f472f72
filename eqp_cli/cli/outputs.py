"""The files of one run: --output, --summary, --plot, those that the specfile asks for, and Fortran's units."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable, Iterable
from typing import Any

from eqp_cli.cli import console
from eqp_cli.cli.guard import Guard, check_no_problem
from eqp_cli.control.settings import Settings
from eqp_cli.control.values import unquoted, value_of
from eqp_cli.core.errors import InputError, WriteError, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.formats.sink import Spool, check_target, write_file
from eqp_cli.report import result_files, runeqp, summary_files

# The switch for each file, and the control that names it.
_NAMED = {
    "RUNEQP.write_problem_data": "RUNEQP.problem_data_file_name",
    "RUNEQP.write_solution": "RUNEQP.solution_file_name",
    "RUNEQP.write_result_summary": "RUNEQP.result_summary_file_name",
    "RUNEQP.write_oneline_summary": "RUNEQP.oneline_summary_file_name",
    "EQP.generate_sif_file": "EQP.sif_file_name",
    "GLTR.print_ritz_values": "GLTR.ritz_file_name",
}
_HOLD_PROBLEMS = ("RUNEQP.write_problem_data", "EQP.generate_sif_file")


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


class Outputs:
    """A file that cannot be written is reported and sets `exit_code`; the run goes on."""

    def __init__(self, options: dict[str, Any], settings: Settings, guard: Guard, several: bool) -> None:
        control = settings.control
        self._settings, self._several, self._guard, self.exit_code = settings, several, guard, 0
        self._output, self._plot = options.get("output"), options.get("plot")
        self._summary = options.get("summary")
        self._rows: list[summary_files.Row] = []
        self._named = {
            switch: unquoted(value_of(control, key)) for switch, key in _NAMED.items() if control.get(switch)
        }
        self._gathered: dict[str, Spool] = {}
        self._waiting: list[tuple[str, bytes | Spool, bool]] = []
        self._written: set[str] = set()
        self._check()

    @property
    def show_steps(self) -> bool:
        """Whether any of the files needs the solver's iterations."""
        return self._plot is not None or "GLTR.print_ritz_values" in self._named

    def _check(self) -> None:
        """Refuse before the solve what would fail after it."""
        if self._output is not None:
            allowed = result_files.SUFFIXES[: 2 if self._several else None]
            if _suffix(self._output) not in allowed:
                what = "Several results go" if self._several else "A result goes"
                raise InputError(
                    f"--output {printable(self._output)}: {what} in a file that ends in {', '.join(allowed)}."
                )
        if self._summary is not None:
            summary_files.check_suffix(self._summary)
        if self._plot is not None:
            if _suffix(self._plot) not in (".png", ".svg") or self._several:
                raise InputError(f"--plot {printable(self._plot)}: a plot is of one problem, in a .png or .svg file.")
            if importlib.util.find_spec("matplotlib") is None:
                raise InputError("--plot needs Matplotlib. Install the extra plot: pip install 'galahad-eqp[plot]'")
        targets = [
            path for path in (self._output, self._summary, self._plot, *self._named.values()) if path is not None
        ]
        for path in targets:
            check_target(path, self._guard.inputs)
        check_no_problem([path for path in targets if path not in map(self._named.get, _HOLD_PROBLEMS)])
        places = [os.path.realpath(path) for path in targets]
        if twice := next(
            (
                path
                for path, place in zip(targets, places, strict=True)
                if places.count(place) > 1 and place != os.devnull
            ),
            None,
        ):
            raise InputError(f"{printable(twice)}: two outputs have this name. Give each its own.")

    def problem_read(self, paths: list[str]) -> None:
        """Called once for each problem, with the files that it opened or named, even if it was refused."""
        self._guard.problem_read(paths)
        if self._waiting and not self._guard.must_wait(self._waiting[0][0]):
            self._write_waiting()

    def _write_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for path, data, append in waiting:
            self._write_now(path, data, append)

    def _write(self, path: str, data: bytes | Spool, append: bool = False) -> None:
        if self._guard.must_wait(path):
            self._waiting.append((path, data, append))
        else:
            self._write_now(path, data, append)

    def _write_now(self, path: str, data: bytes | Spool, append: bool = False) -> None:
        try:
            check_target(path, self._guard.inputs)
            write_file(path, data, append)
        except (InputError, WriteError) as error:
            console.error(str(error))
            self.exit_code = self.exit_code or (2 if isinstance(error, InputError) else 1)

    def _write_named(self, switch: str, lines: Callable[[], Iterable[str]], append: bool = False) -> None:
        """With several problems, each one's part follows the last, so that none is lost."""
        if (path := self._named.get(switch)) is not None:
            self._write(path, console.encoded(lines()), append or path in self._written)
            self._written.add(path)

    def gather(self, path: str, line: str) -> None:
        if path not in self._gathered:
            self._gathered[path] = Spool(path)
        self._gathered[path].add(console.encoded([line]))

    def ritz_values(self, line: Callable[[], str]) -> None:
        if (path := self._named.get("GLTR.print_ritz_values")) is not None:
            self.gather(path, line())

    def problem(self, problem: Problem) -> None:
        if problem.squares and (paths := [self._named[switch] for switch in _HOLD_PROBLEMS if switch in self._named]):
            from eqp_cli.formats.problems.save import SQUARE_ONLY, multiplied_out

            try:
                problem = multiplied_out(problem)
            except InputError as error:
                console.error(f"{printable(paths[0])}: {error}")
                self.exit_code = self.exit_code or 2
                return
            console.warn(f"{' and '.join(map(printable, paths))} {SQUARE_ONLY}")
        self._write_named("RUNEQP.write_problem_data", lambda: runeqp.problem_data(problem))
        if "EQP.generate_sif_file" in self._named:
            from eqp_cli.formats.problems.sif import write_sif

            self._write_named("EQP.generate_sif_file", lambda: write_sif(problem, with_names=False).splitlines())

    def result(self, paths: list[str], problem: Problem | None, result: Result, gradient_norms: list[float]) -> None:
        if self._summary is not None:
            self._rows.append(summary_files.row_of(paths, problem, result))
        if self._output is not None and self._several:
            self.gather(self._output, result_files.json_line(result))
        if result.outcome == "bad_input":
            return
        if self._output is not None and not self._several:
            self._write(self._output, result_files.result_bytes(problem, result, _suffix(self._output)))
        self._write_named("RUNEQP.write_result_summary", lambda: runeqp.result_summary(result, self._settings), True)
        self._write_named("RUNEQP.write_oneline_summary", lambda: runeqp.oneline_summary(result, self._settings), True)
        if problem is not None and result.status == 0:
            self._write_named("RUNEQP.write_solution", lambda: runeqp.solution_file(problem, result))
        if problem is not None and self._plot is not None:
            from eqp_cli.report.plot import plot_bytes

            self._write(self._plot, plot_bytes(problem, result, gradient_norms, _suffix(self._plot)))

    def close(self) -> None:
        self._write_waiting()
        if self._summary is not None:
            columns = summary_files.Row._fields
            self._write_now(self._summary, summary_files.summary_bytes(columns, self._rows, self._summary))
        for path, spool in self._gathered.items():
            self._write_now(path, spool)
            spool.close()
