"""The whole search: islands that each refine laws until one is proved, and the race between them."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sureloop.synth import deadline, jit
from sureloop.synth.advice.search_options import AIMS
from sureloop.synth.errors import SureloopError
from sureloop.synth.model.problem import Law, Problem
from sureloop.synth.parse.load import parse_problem
from sureloop.synth.prove.feasibility import impossibility
from sureloop.synth.prove.verdict import Verdict
from sureloop.synth.search import checkpoint as checkpoints
from sureloop.synth.search.engines import Engines
from sureloop.synth.search.optimize import improved, value
from sureloop.synth.search.parallel.islands import (
    COMPILING,
    Attempt,
    Channel,
    Executor,
    Meter,
    Report,
    Stage,
    race,
)
from sureloop.synth.search.parallel.processes import processes
from sureloop.synth.search.proving import Prover
from sureloop.synth.search.shrink import KEPT
from sureloop.synth.sim.simulate import Simulator
from sureloop.synth.verify.prover import verify_law

_TRIVIAL = """
name = "trivial"
states = { x = [0, 1] }
inputs = { u = [-2, 2] }
dynamics = { x = "u" }
spec = { formula = "always[0,1] (x <= 2)" }
controller = { period = 1, law = { u = "-x" } }
"""


@dataclass(frozen=True, eq=False)
class Task:
    """What all islands of one search share."""

    problem: Problem
    solver: str
    seed: int
    earlier: checkpoints.Checkpoint
    aim: str | None


def search(
    problem: Problem,
    *,
    seed: int = 0,
    time_limit: float = 300.0,
    jobs: int = 2,
    solver: str = "interval",
    optimize: str | None = None,
    progress: Callable[[str, float], None] | None = None,
    checkpoint: Callable[[dict[str, Any]], None] | None = None,
    resume: dict[str, Any] | None = None,
    stop: threading.Event | None = None,
    executor: Executor | None = None,
) -> Verdict:
    """A proved law; "refuted" if none can exist; or else "unknown", with the best law when the search ended.

    `jobs` islands run on `executor`, by default as processes. `progress(stage, margin)` and
    `checkpoint(state)` are called on this thread, the latter whenever the best law improves. `resume` takes
    such a state. With one of the `AIMS` to `optimize`, a proved law is improved until the time limit.
    """
    if seed < 0 or jobs < 1 or not time_limit > 0:
        raise SureloopError("the seed must be 0 or more, the jobs 1 or more, and the time limit above 0")
    if optimize not in (None, *AIMS):
        raise SureloopError(f"`optimize` must be one of {', '.join(AIMS)}, not {optimize!r}")
    earlier = checkpoints.Checkpoint() if resume is None else checkpoints.from_json(problem, resume)
    stop, attempts = stop or threading.Event(), list[Attempt]()

    def receive(report: Report) -> None:
        if report == COMPILING:
            jit.announce_compiling()
        elif isinstance(report, Stage):
            if progress:
                progress(report.name, report.margin)
        elif not attempts or report.merit > attempts[0].merit:
            attempts[:] = [report]
            if checkpoint and report.law.inputs:
                checkpoint(checkpoints.to_json(problem, report.law, report.margin, earlier.searches + 1))

    end = f"time ran out: the time limit of {time_limit:g} s passed"
    try:
        with suppress(deadline.TimeUp), deadline.until(time.monotonic() + time_limit, stop.is_set):
            if verdict := impossibility(problem):
                return verdict
            task = Task(problem, solver, seed, earlier, optimize)
            # Islands find much the same law for a device, and its long proof uses two cores by itself.
            count = -(-jobs // 2) if executor is None and (problem.for_ever or problem.commands) else jobs
            islands = [partial(_run_island, task, island, deadline.remaining()) for island in range(count)]
            spare = [_load_prover] * (count < jobs)
            race(executor or (processes if jobs > 1 else None), [*islands, *spare], receive)
            deadline.check()
            end = "it ran out of ideas"
    except KeyboardInterrupt:
        stop.set()
    if not (attempts and attempts[0].proved):
        return _failure(problem, attempts, "it was stopped" if stop.is_set() else end)
    return attempts[0].verdict if executor is None else _checked_here(problem, solver, attempts[0])


def _run_island(task: Task, island: int, seconds: float, channel: Channel) -> None:
    meter = Meter(channel, island)
    with (
        suppress(deadline.TimeUp),
        deadline.until(time.monotonic() + seconds, meter.is_beaten),
        jit.on_compile(partial(_compile_ahead, island, channel)),
        np.errstate(all="ignore"),
    ):
        if task.aim:
            meter.finish = 0.0, 0  # there is no race: the best law wins
        for count, verdict in enumerate(_proofs(task, island, meter, channel)):
            # The first law is not yet shrunk, so any later one beats it.
            meter.finish, worth = meter.rank, (count > 0, *value(task.aim, verdict)) if task.aim else (count,)
            channel.send(Attempt(verdict.law or Law({}), verdict, verdict.robustness, meter.rank, worth))


def _proofs(task: Task, island: int, meter: Meter, channel: Channel) -> Iterator[Verdict]:
    rng, best = np.random.default_rng([task.seed, island, task.earlier.searches]), None
    for best in Engines(task.solver, meter, rng, channel.send).proofs(task.problem, KEPT, task.earlier.law):
        yield best
    if task.aim and best:
        channel.send(Stage("optimizing", best.robustness))
        quiet = Engines(task.solver, meter, rng, lambda report: None)
        for better in improved(task.aim, best, quiet.proofs, Prover(task.problem, meter, task.solver)):
            channel.send(Stage("optimizing", better.robustness))
            yield better


def _compile_ahead(island: int, channel: Channel) -> None:
    """With an empty cache, odd islands compile the prover while even ones compile the simulator."""
    channel.send(COMPILING)
    if island % 2:
        _load_prover(channel)
    else:
        Simulator(parse_problem(_TRIVIAL))


def _load_prover(channel: Channel) -> None:
    """Also an island by itself, for a core that would else be idle while a device's first law is tuned."""
    problem = parse_problem(_TRIVIAL)
    with jit.on_compile(partial(channel.send, COMPILING)):
        verify_law(problem, problem.law or Law({}), effort=0, falsify=False)


def _checked_here(problem: Problem, solver: str, winner: Attempt) -> Verdict:
    """Another machine's proof is taken only as a certificate to check."""
    verdict = verify_law(
        problem, winner.law, certificate=winner.verdict.certificate, solver=solver, falsify=False
    )
    if verdict.status == "verified":
        return verdict
    reason = f"a worker's proof does not hold on this machine: {verdict.reason}"
    return replace(verdict, status="unknown", reason=reason)


def _failure(problem: Problem, best: list[Attempt], end: str) -> Verdict:
    if not best:
        return Verdict(problem, "unknown", f"{end} before the search found a law")
    reason = f"{end} before the search proved a law. The best one: {best[0].verdict.reason}"
    return replace(best[0].verdict, reason=reason)
