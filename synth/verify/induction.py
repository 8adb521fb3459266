"""From a proposal to a proof: size the invariants' boxes on thin pieces, and then refine each phase."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from sureloop.synth.arrays import Floats
from sureloop.synth.model.tape import LARGEST
from sureloop.synth.prove.certificate import Certificate, Piece, Plan
from sureloop.synth.prove.certify import Checker, closes, target
from sureloop.synth.prove.enclosure import Enclosure, hull
from sureloop.synth.prove.phases import Phase
from sureloop.synth.verify.corners import is_pinched
from sureloop.synth.verify.descent import Descent
from sureloop.synth.verify.effort import first_plan
from sureloop.synth.verify.invariants import thresholds
from sureloop.synth.verify.refine import Budget, Refiner, shortfall
from sureloop.synth.verify.scouting import MANY, Grain
from sureloop.synth.verify.splitting import Splitter
from sureloop.synth.verify.threads import each

_FIRST_MOVES = 60_000  # of work
_WIDENINGS = 6
#: A box is this much wider than thin pieces need, which leaves room for what wide ones lose.
_ROOM = 1.6
#: The same for a snug box, which is taken if it leaves so many times the margin.
_SNUG, _BETTER = 1.25, 1.5
#: The same for a box that a change starts from at once, with no time to wash out.
_TIGHT = 1.04
#: The same for a box that wide pieces have outgrown.
_REGROWN = 1.2
#: The same for each trial of a larger box, and how many there may be.
_ENLARGED, _ENLARGEMENTS = 1.8, 3
#: A wide piece may take a guarded register this much further than a thin one, as a share of its range there.
_GUARD_ROOM = 0.1
#: Better margins may cost this share of what the proof did, and at least this work.
_POLISH, _LEAST_POLISH = 0.15, 100_000


class Induction:
    """One proposal's way to a proof. `certificate` is always the latest state of it."""

    def __init__(self, checker: Checker, proposal: Certificate, budget: Budget, guessed: bool) -> None:
        """The boxes of a `guessed` proposal are sized anew."""
        self._checker, self.certificate, self._budget = checker, proposal, budget
        self._unsized = {key for key in ("held", "drifting") if guessed and getattr(proposal, key)}
        self._enclosed: dict[str, list[Enclosure]] = {}
        self._probes: dict[str, list[Enclosure]] = {}
        self._refiners: dict[str, Refiner] = {}
        self._grains: dict[str, Grain | None] = {}
        self._room = _ROOM
        #: The enclosure that stands in the way, once `close` has failed.
        self.obstacle: Enclosure | None = None

    def close(self, doubt: Callable[[list[Enclosure]], None], report: Callable[[float], None]) -> bool:
        """Whether every phase now holds. `doubt` hears of enclosures that fail, before they are refined."""
        if self._unsized and not (self._is_sized() and self._is_affordable()):
            return False
        return self._settle(partial(self._proved, doubt=doubt, report=report))

    @property
    def probes(self) -> list[Enclosure]:
        return [probe for group in self._probes.values() for probe in group]

    def polish(self) -> None:
        """Tighten the least margins, as far as that is cheap."""
        spent = sum(enclosure.work for group in self._enclosed.values() for enclosure in group)
        for name in sorted(self._enclosed, key=lambda name: min(e.robustness for e in self._enclosed[name])):
            enclosures, refiner = self._enclosed[name], self._refiners[name]
            if isinstance(refiner, Splitter):
                left, self._budget.work = self._budget.work, max(_POLISH * spent, _LEAST_POLISH)
                self._keep(refiner.sharpen(enclosures))
                self._budget.work += left - max(_POLISH * spent, _LEAST_POLISH)
            if len(self._enclosed[name]) == 1:
                self._keep([refiner.polish(self._enclosed[name][0])])

    def _settle(self, enclose: Callable[[Phase], list[Enclosure]]) -> bool:
        """Go through the phases, and start again whenever a box has to grow."""
        for _ in range(_WIDENINGS + len(self._unsized)):
            for phase in sorted(self._checker.phases(self.certificate), key=_order):
                enclosures, margin = enclose(phase), self._budget.margin
                self.obstacle = max(enclosures, key=partial(shortfall, box=self._box(phase), margin=margin))
                if self.obstacle.robustness < margin:
                    return False
                if self._resized(phase, enclosures):
                    break
            else:
                self.obstacle = None
                return True
        return False

    def _is_sized(self) -> bool:
        """A hold is the easiest phase, unless the box's corners outlast it. Then a snug box is tried too."""
        proposal, unsized = self.certificate, self._unsized.copy()
        sized, worst = self._settle(self._probed), min(self.probes, key=_margin, default=None)
        if not (worst and worst.phase.name == "hold" and self._checker.problem.commands):
            return sized
        roomy = self.certificate, self._probes
        self.certificate, self._unsized, self._probes, self._room = proposal, unsized, {}, _SNUG
        snug = self._settle(self._probed)
        if sized and not (snug and min(map(_margin, self.probes)) > _BETTER * worst.robustness):
            (self.certificate, self._probes), self._unsized = roomy, set()
            self._room, self.obstacle = _ROOM, None
        return sized or snug

    def _is_affordable(self) -> bool:
        """A change takes most of the work, so it is weighed before any other phase is refined."""
        if not (phase := self._change()):
            return True
        splitter, first = self._splitter(phase), self._checker.enclose(phase, self._plan(phase)[0])
        if splitter.scouts(first):
            if self._budget.final and self._is_pinched():
                self.obstacle = first
                return False
            for _ in range(_ENLARGEMENTS):
                if not self._enlarged(first.piece):
                    break
        if dear := splitter.is_too_dear():
            self.obstacle = first
        return not dear

    def _is_pinched(self) -> bool:
        """Whether a proof that needs many pieces anyway also has a corner with next to no room."""
        grain, margin = self._grains["change"], self._budget.margin
        groups = (self._probes.get(name, ()) for name in ("hold", "change"))
        return (not grain or grain.pieces >= MANY) and any(
            is_pinched([probe.robustness - margin for probe in group]) for group in groups
        )

    def _enlarged(self, piece: Piece) -> bool:
        """Often the box keeps the pieces thin, and not the requirement. Then a larger one pays."""
        before, probes, grain = self.certificate, self._probes.copy(), self._grains["change"]
        if not (grain and before.held):
            return False
        box, live = np.array(before.held.box), len(self._checker.encloser.moves.live)
        box[:live] = _wider(box[:live], _ENLARGED)
        self.certificate = replace(before, held=replace(before.held, box=tuple(map(tuple, box.tolist()))))
        coarser = (phase := self._change()) and self._splitter(phase).scout(piece).coarser(grain)
        if coarser and self._settle(self._probed):
            self._grains["change"] = coarser
            return True
        self.certificate, self._probes, self.obstacle = before, probes, None
        return False

    def _change(self) -> Phase | None:
        return next((each for each in self._checker.phases(self.certificate) if each.name == "change"), None)

    def _probed(self, phase: Phase) -> list[Enclosure]:
        known = self._probes.get(phase.name)
        if phase.frame and not (known and known[0].phase == phase):
            self._probes[phase.name] = self._splitter(phase).survey(self._plan(phase))
        return self._probes.get(phase.name) or self._proved(phase, lambda _: None, lambda _: None)

    def _proved(
        self, phase: Phase, doubt: Callable[[list[Enclosure]], None], report: Callable[[float], None]
    ) -> list[Enclosure]:
        """The phase's pieces, or a probe that shows why they cannot hold."""
        first, *rest = self._plan(phase)
        known, enclosures = set(self._enclosed.get(phase.name, ())), [self._checker.enclose(phase, first)]
        enclosures += each(partial(self._checker.enclose, phase), rest, enclosures[0].work)
        self._budget.work -= sum(
            enclosure.work for enclosure in self._keep(enclosures) if enclosure not in known
        )
        self.obstacle, problem = max(enclosures, key=shortfall), self._checker.problem
        if self.obstacle.robustness < 0 and not (problem.commands and self._probes):
            doubt(enclosures)
        if not (problem.commands or problem.for_ever):
            return self._refined(phase, enclosures, report)
        splitter = self._refiners[phase.name] = self._splitter(phase)
        try:
            enclosures = enclosures if self._budget.spent else self._keep(splitter.refine(enclosures, report))
        finally:  # should time run out, this is how far it got
            self.obstacle = splitter.latest or self.obstacle
        return [splitter.hopeless] if splitter.hopeless else enclosures

    def _refined(
        self, phase: Phase, enclosures: list[Enclosure], report: Callable[[float], None]
    ) -> list[Enclosure]:
        """Most proofs need a move or two. Others need many cuts, or a move that pays only when repeated."""
        budget, enclose = self._budget, partial(self._checker.enclose, phase)
        arguments = self._checker.encloser, enclose, budget, phase, self._box(phase)
        refiner = self._refiners[phase.name] = Refiner(*arguments)
        withheld = max(budget.work - _FIRST_MOVES, 0)
        budget.work -= withheld
        try:
            enclosures = self._keep(refiner.refine(enclosures, report))
        finally:
            budget.work += withheld
        for strategy in (Descent(*arguments, {}), refiner):
            enclosures = enclosures if budget.spent else self._keep(strategy.refine(enclosures, report))
        return enclosures

    def _plan(self, phase: Phase) -> Plan:
        return self.certificate.plans.get(phase.name) or first_plan(self._checker.encloser, phase)

    def _keep(self, enclosures: list[Enclosure]) -> list[Enclosure]:
        name = enclosures[0].phase.name
        self._enclosed[name] = enclosures
        plans = {**self.certificate.plans, name: tuple(enclosure.piece for enclosure in enclosures)}
        self.certificate = replace(self.certificate, plans=plans)
        return enclosures

    def _splitter(self, phase: Phase) -> Splitter:
        enclose = partial(self._checker.enclose, phase)
        splitter = Splitter(
            self._checker.encloser, enclose, self._budget, phase, self._box(phase), self._grains
        )
        splitter.learn(self._probes.get(phase.name, []))
        return splitter

    def _box(self, phase: Phase) -> Floats | None:
        invariant = target(phase, self.certificate)
        return None if invariant is None else np.array(invariant.box)

    def _resized(self, phase: Phase, enclosures: list[Enclosure]) -> bool:
        """Whether to start again. Probes must fit with room to spare, and pieces just fit."""
        invariant, key = target(phase, self.certificate), "drifting" if phase.drifts else "held"
        if invariant is None:
            return False
        live, first = len(self._checker.encloser.moves.live), key in self._unsized
        probing = enclosures is self._probes.get(phase.name)
        closed = all(closes(enclosure, self.certificate) for enclosure in enclosures)
        if closed and not probing:
            return False
        seen, reached = np.split(hull([enclosure.watched for enclosure in enclosures]), [live])
        box, guards = np.split(np.array(invariant.box), [live])
        room = self._room if probing or first else _REGROWN
        room = _TIGHT if phase.name.startswith("drifting") else room
        still = (box[:, :1] == box[:, 1:]) if first else (seen == box).all(axis=1, keepdims=True)
        if first or np.any((hull([_wider(seen, room**0.5), box]) != box) & ~still):
            # The guess knows of changes and of other commands; the start knows of the worst noise.
            guess = box * {_TIGHT: 0.5, _SNUG: 0.9}.get(room, 1.3)
            grown = _wider(hull([seen, guess]), room) if first else hull([box, _wider(seen, room)])
            exact = (seen == np.round(seen)).all(axis=1, keepdims=True)  # as a mode's ends are
            box = np.where(still, seen, np.where(exact, hull([seen, box]), grown))
        if probing and phase.name != "hold":  # whose corners the wash-out is for
            reached = hull([_wider(probe.watched[live:], 1 + 2 * _GUARD_ROOM) for probe in enclosures])
        limits = [
            thresholds(self._checker.program).get(register, 0.0) for register in invariant.frame.guarded
        ]
        wider = map(_guard, reached, [None] * len(guards) if first else guards, limits)
        sized = replace(invariant, box=tuple(tuple(row.tolist()) for row in (*box, *wider)))
        self._unsized.discard(key)
        self.certificate = replace(self.certificate, **{key: sized})  # type: ignore[arg-type]
        return first or not closed


def _margin(enclosure: Enclosure) -> float:
    return enclosure.robustness


def _order(phase: Phase) -> int:
    """The starts size the boxes. A hold is cheap, and shows early whether they contract."""
    return 2 if phase.name == "change" else int(phase.source is not None)


def _guard(seen: Floats, old: Floats | None, limit: float) -> Floats:
    """Only how far a register crosses its limit matters, and only from the side that it is mostly on."""
    side = int(seen.mean() < limit if old is None else old[0] == -LARGEST)
    sign, bounds = 2 * side - 1, np.array([-LARGEST, LARGEST])
    if old is None or sign * seen[side] > sign * old[side]:
        bounds[side] = limit + sign * _ROOM * max(sign * (seen[side] - limit), 0.0)
        return bounds
    return old


def _wider(box: Floats, factor: float) -> Floats:
    return box + (factor - 1) / 2 * np.diff(box) * [-1, 1]
