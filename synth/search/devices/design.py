"""From a device to a proved law: tune ever larger textbook laws, and prove the first with room to spare."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from sureloop.synth import deadline
from sureloop.synth.model.problem import Law, Problem
from sureloop.synth.prove.verdict import Verdict
from sureloop.synth.search.devices.calibration import calibrated
from sureloop.synth.search.devices.ladder import Ladder
from sureloop.synth.search.devices.looser import looser
from sureloop.synth.search.devices.simplify import simplified
from sureloop.synth.search.devices.structures import Parts
from sureloop.synth.search.devices.surrogate import Surrogate
from sureloop.synth.search.devices.tubes import Caution
from sureloop.synth.search.devices.tuning import Tuned, rejudged, tune
from sureloop.synth.search.terms import significant
from sureloop.synth.verify.corners import ProbedCorner, is_pinched
from sureloop.synth.verify.prover import DEFAULT_WORK, verify_law

#: The most that a law may cost to be proved: at once; as the best of its family; as the best of a climb.
_EASY, _LIKELY, _POSSIBLE = 0.75, 0.97, 1.35
#: The usage above which a law is not worth a proof, and that which a looser formula should leave it.
_HOPELESS, _ROOMY = 1.08, 0.75
#: A cost that no better law would make much easier to prove, and a usage that no more climbs would mend.
_AMPLE, _OUT_OF_REACH = 0.68, 1.4
#: After a failed proof, only a law that costs this much less gets the same effort.
_PROGRESS = 0.03
#: The cost of a memory, when laws are compared.
_MEMORY = 0.02
#: What a failed proof adds to the cost of a structure, so that others get their turn, and how many do.
_FAILURE, _LAST_TRIES = 0.15, 3
#: How often a law that the prover rejects early is tuned again, and for how many steps.
_MENDINGS, _MENDING_STEPS = 4, 15
#: For each climb of the ladder: the prover's effort, and what a proof with that effort is taken to lose.
_CLIMBS = (
    (2.5, Caution()),
    (8.0, Caution(spread=0.03, clearance=1.0, box=4.0, kink=0.01)),
    (20.0, Caution(spread=0.0, clearance=1.0, box=2.0, kink=0.0)),
)
#: What fewer terms and digits may add to a usage: a share of its room, and at most so much.
_TIDYING, _MOST_TIDYING = 0.15, 0.04
#: The share of the time limit that is kept for a looser formula.
_RESERVE = 0.35


def suits(problem: Problem) -> bool:
    """A grammar, or the paper's recipe, asks for evolution."""
    options = problem.search
    device = problem.for_ever or problem.commands or problem.sensors
    return bool(device and problem.inputs) and options.recipe == "default" and not options.start


def design(
    problem: Problem,
    *,
    seed: int | Sequence[int] = 0,
    solver: str = "interval",
    progress: Callable[[str, float], None] = lambda stage, margin: None,
    improved: Callable[[Verdict], None] = lambda verdict: None,
    earlier: Law | None = None,
) -> Verdict:
    """A proved law, or else "unknown" with the best one, and any looser problem that was proved.

    It ends when it has no more ideas, or with `deadline.TimeUp`. `improved` hears of each verdict that it
    would return if it ended then. The calls of `progress` do not depend on the clock.
    """
    with np.errstate(all="ignore"):
        return _DeviceSearch(problem, np.random.default_rng(seed), solver, progress, improved).run(earlier)


def _tidied(surrogate: Surrogate, law: Tuned) -> Tuned:
    return simplified(surrogate, law, min(_TIDYING * max(1 - law.usage, 0.02), _MOST_TIDYING))


class _DeviceSearch:
    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        solver: str,
        progress: Callable[[str, float], None],
        improved: Callable[[Verdict], None],
    ) -> None:
        self._problem, self._solver, self._progress, self._improved = problem, solver, progress, improved
        self._verdict = Verdict(problem, "unknown", "no textbook law could be fitted to this plant")
        self._cost, self._effort = math.inf, _CLIMBS[0][0]
        self._reserve = min(_RESERVE * deadline.remaining(), 1e9) * math.isfinite(deadline.remaining())
        self._ladder = Ladder(problem, rng)
        self._loosened, self._failures = False, list[Parts]()
        #: What the latest proof found, if it failed.
        self._corners: list[ProbedCorner] = []

    def run(self, earlier: Law | None) -> Verdict:
        if earlier and (verdict := self._verify(self._problem, earlier, self._effort)).status == "verified":
            return verdict
        for effort, caution in self._climbs():
            self._effort = effort
            self._ladder.judge_with(caution)
            if proved := self._climb():
                return proved
            self._ladder.judge_with(_CLIMBS[-1][1])
            if self._least_usage() > _OUT_OF_REACH:
                break
        self._loosen()
        return self._verdict

    def _climbs(self) -> Iterator[tuple[float, Caution]]:
        """While some law seems to do and there is time, the later climbs are made again from new designs."""
        yield from _CLIMBS
        while self._least_usage() < 1 and 0 < self._reserve < deadline.remaining():
            self._ladder.best.clear()
            self._failures.clear()
            yield from _CLIMBS[1:]

    def _least_usage(self) -> float:
        return min((law.usage for law in self._ladder.best.values()), default=math.inf)

    def _climb(self) -> Verdict | None:
        bar = math.inf
        for law, most in self._candidates():
            self._progress("tuning", -math.inf)
            if self._price(law) <= min(most, bar) and law.usage < _HOPELESS:
                verdict = self._mended(law)
                if verdict.status == "verified":
                    return verdict
                if self._failed_early(verdict):
                    self._failures.append(law.structure.parts)
                else:
                    bar = self._price(law) - _PROGRESS
                self._note(law, verdict)
            elif law.cost < self._cost:
                self._note(law, self._unproved(law))
            if deadline.remaining() <= self._reserve:
                self._loosen()
        return None

    def _candidates(self) -> Iterator[tuple[Tuned, float]]:
        """One climb's laws, each with the most that it may cost to be worth a proof now."""
        for family in self._ladder.families():
            yield from ((law, _EASY) for law in self._ladder.climb(family))
            yield from [(law, _LIKELY)] if (law := self._best()) else []
        for _ in range(_LAST_TRIES):
            yield from [(law, _POSSIBLE)] if (law := self._best()) else []

    def _best(self) -> Tuned | None:
        return min(
            self._ladder.best.values(),
            key=lambda law: self._price(law) + _MEMORY * law.structure.tapes.memories,
            default=None,
        )

    def _price(self, law: Tuned) -> float:
        """Its cost, raised for each early failure of its structure, and by half as much for its family."""
        parts = law.structure.parts
        alike = sum((other == parts) + (other.observer == parts.observer) for other in self._failures)
        return law.cost + _FAILURE * alike / 2

    def _failed_early(self, verdict: Verdict) -> bool:
        """The prover gives up with work to spare when it finds that no refinement can help."""
        return verdict.status != "verified" and verdict.work < self._effort * DEFAULT_WORK / 2

    def _mended(self, law: Tuned) -> Verdict:
        """Prove it; and while it fails early, correct the surrogate and tune it again."""
        usual = surrogate = self._ladder.surrogate
        verdict = self._prove_tidy(self._ladder, tidy := _tidied(surrogate, law))
        for _ in range(_MENDINGS):
            if not self._failed_early(verdict):
                break
            surrogate = calibrated(surrogate, tidy, self._corners)
            if not is_pinched([corner.least.margin for corner in self._corners]):
                if surrogate.caution is not usual.caution:
                    break
                surrogate = replace(surrogate, caution=usual.caution.sterner())
            law, tried = tune(surrogate, rejudged(surrogate, law), _MENDING_STEPS), tidy.values
            if np.array_equal((tidy := _tidied(surrogate, law)).values, tried):
                break
            verdict = self._prove_tidy(self._ladder, tidy)
        return verdict

    def _prove(self, ladder: Ladder, law: Tuned) -> Verdict:
        return self._prove_tidy(ladder, _tidied(ladder.surrogate, law))

    def _prove_tidy(self, ladder: Ladder, law: Tuned) -> Verdict:
        # No other law would do much better than one with ample room, so its proof may go on.
        effort = max(self._effort, _CLIMBS[1][0] * (law.cost < _AMPLE and ladder is self._ladder))
        return self._verify(ladder.problem, law.structure.law(law.values), effort)

    def _verify(self, problem: Problem, law: Law, effort: float) -> Verdict:
        self._progress("proving", -math.inf)
        self._corners.clear()
        end = time.monotonic() + deadline.remaining() - self._reserve
        return verify_law(
            problem,
            law,
            effort=effort,
            solver=self._solver,
            falsify=False,
            deadline=end,
            progress=self._progress,
            probed=self._corners.extend,
        )

    def _unproved(self, tuned: Tuned) -> Verdict:
        surrogate, law = (
            self._ladder.surrogate,
            self._problem.clipped(
                tuned.structure.law(np.array([significant(value, 4) for value in tuned.values]))
            ),
        )
        if tuned.pieces[:, -1].max() >= min(tuned.usage, 2):
            reason = "it settles too slowly for a proof, or not at all"
        else:
            worst = surrogate.plant.goals.conditions[int(surrogate.by_condition(tuned.pieces).argmax())]
            reason = f"by an estimate, it {'misses' if tuned.usage > 1 else 'only just meets'} `{worst.text}`"
        return Verdict(self._problem.under(law), "unknown", reason, law)

    def _note(self, law: Tuned, verdict: Verdict) -> None:
        before, self._cost = self._verdict, min(self._cost, law.cost)
        self._verdict = replace(verdict, looser=before.looser, looser_note=before.looser_note)
        self._improved(self._verdict)

    def _loosen(self) -> None:
        if self._loosened or not (best := self._best()):
            return
        self._loosened, self._reserve, effort = True, 0.0, self._effort
        self._effort = _CLIMBS[0][0]
        self._ladder.judge_with(Caution())
        self._progress("looking for what can be met", -math.inf)
        found, note = looser(self._ladder, self._ladder.best[best.structure.parts], _ROOMY, self._prove)
        self._effort = effort
        self._verdict = replace(self._verdict, looser=found, looser_note=note)
        self._improved(self._verdict)
