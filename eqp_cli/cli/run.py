"""A run of `solve` or `resolve`, from its options to its exit code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from eqp_cli.batch import jobs
from eqp_cli.batch.messages import Job
from eqp_cli.batch.supervisor import Receive, run_jobs
from eqp_cli.cli import console
from eqp_cli.cli.guard import Guard
from eqp_cli.cli.options import controls_from, reading_from, settings_from
from eqp_cli.cli.outputs import Outputs
from eqp_cli.cli.presenter import Presenter
from eqp_cli.cli.styles import Text, brief_style
from eqp_cli.core.errors import InputError


def run(sources: list[jobs.Source], options: dict[str, Any]) -> int:
    """Solve each source, or if the options name `updates` solve the one source for each line of that file."""
    with ExitStack() as connections:
        return _run(sources, options, connections)


def _run(sources: list[jobs.Source], options: dict[str, Any], connections: ExitStack) -> int:
    brief, updates = brief_style(options), options.get("updates")
    try:
        controls, reading = controls_from(options), reading_from(options)
        settings = settings_from(controls.values, options)
        inputs = [path for source in sources for path in jobs.paths_of(source)] + controls.paths
        if updates is not None:
            inputs += [updates, *jobs.named_files(updates)]
        guard = Guard(inputs, [source for source in sources if isinstance(source, str)])
        outputs = Outputs(options, settings, guard, several=len(sources) > 1 or updates is not None)
        run_all = _runner(options.get("scheduler"), connections)
    except InputError as error:
        if brief:  # a script that reads a line for each problem gets one
            for source in sources:
                brief.result(None, jobs.refusal(jobs.name_of(source), error))
        raise
    style = brief or Text(controls, settings, options["timings"])
    presenter = Presenter(sources, options, controls.values, style, outputs)
    plan = jobs.Plan(reading, settings, presenter.watched)
    run_all([_job(source, options, plan) for source in sources], options.get("jobs", 1), presenter.receive)
    return presenter.close()


def _runner(scheduler: str | None, connections: ExitStack) -> Callable[[Sequence[Job], int, Receive], None]:
    """What runs the jobs: this machine alone, or with the cluster at that address."""
    if scheduler is None:
        return run_jobs
    from eqp_cli.batch.cluster import connected
    from eqp_cli.batch.relay import run_on_cluster

    return partial(run_on_cluster, cluster=connections.enter_context(connected(scheduler, console.note)))


def _job(source: jobs.Source, options: dict[str, Any], plan: jobs.Plan) -> Job:
    light = jobs.is_light(source, plan.settings)
    if options.get("updates") is not None:
        return Job(partial(jobs.resolve_job, source, options["updates"], plan), light)
    if options.get("scheduler") is not None:
        return Job(partial(jobs.read_job, source, plan), light)
    return Job(partial(jobs.solve_job, source, plan), light)
