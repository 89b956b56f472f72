"""A run of `solve` or `resolve`, from its options to its exit code."""

from __future__ import annotations

from functools import partial
from typing import Any

from eqp_cli.batch import jobs
from eqp_cli.batch.messages import Job
from eqp_cli.batch.supervisor import run_jobs
from eqp_cli.cli.options import controls_from, reading_from
from eqp_cli.cli.outputs import Outputs
from eqp_cli.cli.presenter import Presenter
from eqp_cli.cli.styles import Text, brief_style
from eqp_cli.control.settings import Settings
from eqp_cli.core.errors import InputError


def run(sources: list[jobs.Source], options: dict[str, Any]) -> int:
    """Solve each source, or if the options name `updates` solve the one source for each line of that file."""
    brief, updates = brief_style(options), options.get("updates")
    try:
        controls, reading = controls_from(options), reading_from(options)
        settings = Settings(controls.values, options["precision"] == "single", options["time_limit"])
        inputs = [path for source in sources for path in jobs.paths_of(source)] + controls.paths
        if updates is not None:
            inputs.append(updates)
        outputs = Outputs(options, settings, inputs, several=len(sources) > 1 or updates is not None)
    except InputError as error:
        if brief:  # a script that reads a line for each problem gets one
            for source in sources:
                brief.result(None, jobs.refusal(jobs.name_of(source), error))
        raise
    style = brief or Text(controls, settings, options["timings"])
    presenter = Presenter(sources, options, controls.values, style, outputs)
    plan = jobs.Plan(reading, settings, presenter.watched)
    run_jobs([_job(source, updates, plan) for source in sources], options.get("jobs", 1), presenter.receive)
    return presenter.close()


def _job(source: jobs.Source, updates: str | None, plan: jobs.Plan) -> Job:
    light = jobs.is_light(source, plan.settings)
    if updates is None:
        return Job(partial(jobs.solve_job, source, plan), light)
    return Job(partial(jobs.resolve_job, source, updates, plan), light)
