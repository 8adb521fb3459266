"""From a law to a verdict: propose certificates, look for a counterexample, refine, and ask `certify`."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count

import numpy as np
from sureloop.synth import deadline as limit
from sureloop.synth.arithmetic.program import Program, lower
from sureloop.synth.arithmetic.rounding import LoweringError
from sureloop.synth.errors import SureloopError
from sureloop.synth.model.problem import Law, Problem
from sureloop.synth.prove.certificate import Certificate, Plan, covers
from sureloop.synth.prove.certify import Checker
from sureloop.synth.prove.enclosure import Encloser, Enclosure
from sureloop.synth.prove.phases import Unfit
from sureloop.synth.prove.verdict import Verdict
from sureloop.synth.verify import reasons
from sureloop.synth.verify.attack import Attack, attack
from sureloop.synth.verify.corners import ProbedCorner, probed_corners
from sureloop.synth.verify.falsify import find_worst
from sureloop.synth.verify.induction import Induction
from sureloop.synth.verify.invariants import proposals
from sureloop.synth.verify.refine import Budget
from sureloop.synth.verify.scales import scaled

#: The effort of a first look for a counterexample: about a tenth of a second.
_GLANCE = 0.1
#: The work that refinement may spend at an effort of 1.
DEFAULT_WORK = 8e6
#: A proof that may take all of the time goes in rounds, each with this many times the work of the last.
_GROWTH = 2
#: For so many rounds, a proposal that used all of its work keeps the others waiting.
_ALONE = 3


@dataclass(frozen=True)
class _Request:
    problem: Problem
    law: Law
    encloser: Encloser | None
    effort: float
    persistent: bool
    margin: float
    solver: str
    falsify: bool
    progress: Callable[[str, float], None]
    probed: Callable[[list[ProbedCorner]], None] | None


def verify_law(
    problem: Problem,
    law: Law,
    *,
    program: Program | None = None,
    encloser: Encloser | None = None,
    plan: Plan = (),
    certificate: Certificate | None = None,
    effort: float | None = 1.0,
    margin: float = 0.0,
    solver: str = "interval",
    falsify: bool = True,
    deadline: float | None = None,
    progress: Callable[[str, float], None] | None = None,
    probed: Callable[[list[ProbedCorner]], None] | None = None,
) -> Verdict:
    """Prove or refute a law, or the `program` that is its lowering.

    The proof starts from an earlier `certificate`, or from a `plan` for the initial set. It is refined until
    it has the `margin`, within `effort` times the default work and before the `time.monotonic()` value
    `deadline`. With no `effort`, it goes on until then, unless it sees that refining cannot help.
    A caller with many laws for one problem saves time by passing its `encloser`. If the answer is not
    "verified", `probed` hears how much room the law has at each corner that was tried.
    """
    began, law = time.perf_counter(), problem.clipped(law)
    budget = (1.0, True) if effort is None else (effort, False)
    request = _Request(
        problem.under(law), law, encloser, *budget, margin, solver, falsify, progress or _silent, probed
    )
    certificate = certificate or Certificate({"start": plan} if plan else {})
    try:
        with limit.until(deadline):
            program = program or lower(request.problem, law)
            verdict = _Attempt(request, program).decide(certificate)
            verdict = _in_fixed_point(request, verdict) if program.provisional else verdict
    except LoweringError as error:
        verdict = Verdict(request.problem, "unknown", str(error), law)
    return replace(verdict, solver=solver, seconds=time.perf_counter() - began)


def _silent(stage: str, margin: float) -> None:
    pass


def _in_fixed_point(request: _Request, first: Verdict) -> Verdict:
    """The scales come from the ranges of a first proof in float64. Only the second proof can verify."""
    if first.registers is not None:
        second = _Attempt(request, scaled(request.problem, request.law, first.registers)).decide(
            first.certificate
        )
        return replace(second, work=first.work + second.work)
    if first.status == "refuted" or first.reason.startswith(reasons.TIME_UP):
        return first
    return replace(first, reason=f"no fixed-point scales could be chosen, since in float64 {first.reason}")


class _Refuted(Exception):
    pass


class _Attempt:
    def __init__(self, request: _Request, program: Program) -> None:
        self._request = request
        self._checker = Checker(request.problem, request.law, program, request.solver, request.encloser)
        self._budget = Budget(request.effort * DEFAULT_WORK, request.margin, final=not request.persistent)
        self._granted = self._budget.work
        self._attack: Attack | None = None
        #: The one that closed, or else the first that failed, which was the most promising.
        self._best: Induction | None = None

    def decide(self, given: Certificate) -> Verdict:
        request, start = self._request, given.plans.get("start")
        if start and not (all(map(self._checker.encloser.is_feasible, start)) and covers(start)):
            raise SureloopError(
                "the proof's plan does not cover the initial set, or has settings out of range"
            )
        request.progress("enclosing", -np.inf)
        try:
            with suppress(_Refuted):
                self._glance()
                self._prove(given)
            verdict = self._conclude()
        except limit.TimeUp:
            reason = reasons.time_up(self._checker, self._best.obstacle if self._best else None, self._attack)
            run, program = self._attack.run if self._attack else None, self._checker.program
            verdict = Verdict(request.problem, "unknown", reason, request.law, program, run=run)
        return replace(verdict, work=self._granted - self._budget.work)

    def _prove(self, given: Certificate) -> None:
        request, budget, fresh = self._request, self._budget, self._inductions(given)
        tried: list[Induction] = []
        allowance, share = budget.work, 0.0
        for turn in count():
            spent = self._granted - budget.work
            for induction in chain(tried.copy(), fresh):
                tried += [] if induction in tried else [induction]
                if share:  # in later rounds each has its own work, and the most promising has the most
                    self._grant(share := share / 2)
                if self._closes(induction):
                    return
                self._doubt([induction.obstacle] if induction.obstacle else [])
                if budget.spent and induction.obstacle and turn < _ALONE:
                    break
            obstacles = [self._best.obstacle] if self._best and self._best.obstacle else []
            self._doubt(obstacles)
            if request.effort > 0:
                self._doubt(obstacles, again=True)
            stuck = self._granted - budget.work == spent
            if not request.persistent or stuck or self._is_hopeless(obstacles):
                return
            share = allowance = _GROWTH * allowance
            budget.patience *= _GROWTH

    def _is_hopeless(self, obstacles: list[Enclosure]) -> bool:
        found, broke = self._attack, any(obstacle.breakdown for obstacle in obstacles)
        return bool(found and (found.hopeless or (broke and reasons.fault(self._checker, found))))

    def _grant(self, work: float) -> None:
        self._granted += work - self._budget.work
        self._budget.work = work

    def _closes(self, induction: Induction) -> bool:
        self._best = self._best or induction
        with suppress(Unfit):
            if induction.close(self._doubt, partial(self._request.progress, "refining")):
                self._best = induction
                with suppress(limit.TimeUp):
                    induction.polish() if self._request.effort > 0 else None
                return True
        return False

    def _inductions(self, given: Certificate) -> Iterator[Induction]:
        checker = self._checker
        if given.held or given.drifting:
            with suppress(Unfit):
                checker.planned(given)
                yield Induction(checker, given, self._budget, guessed=False)
        plans = {key: plan for key, plan in given.plans.items() if key == "start"}
        for proposal, guessed in proposals(checker):
            yield Induction(checker, replace(proposal, plans=plans), self._budget, guessed)

    def _doubt(self, enclosures: list[Enclosure], again: bool = False) -> None:
        request = self._request
        if request.falsify and (again or not self._attack):
            request.progress(
                "looking for a counterexample", min((e.robustness for e in enclosures), default=-np.inf)
            )
            self._attack = attack(self._checker, enclosures, request.effort, self._attack)
            if self._attack.violation:
                raise _Refuted

    def _glance(self) -> None:
        """A proof for ever takes seconds to fail, and a plain violation shows in a few simulated runs."""
        request, law = self._request, self._checker.program.tape
        if (
            request.falsify
            and request.problem.for_ever
            and find_worst(request.problem, law, effort=_GLANCE, laps=1)[1] < 0
        ):
            self._doubt([])

    def _conclude(self) -> Verdict:
        best, found = self._best, self._attack
        verdict = self._checker.conclude(best.certificate if best else Certificate())
        if verdict.status == "verified":
            return verdict
        if best and self._request.probed:
            self._request.probed(probed_corners(self._checker.encloser, best.probes))
        verdict = replace(verdict, run=found.run if found else None)
        if found and (violation := found.violation):
            reason, margin = reasons.refuted(violation), violation.margin
            return replace(verdict, status="refuted", reason=reason, robustness=margin, limiting=violation)
        if best and not best.obstacle:
            return verdict
        obstacle, limited = best.obstacle if best else None, not self._request.persistent
        return replace(verdict, reason=reasons.unknown(self._checker, obstacle, found, limited))
