"""Refinement of a phase that needs many pieces, as a change of the commands does.

A *probe* is a piece so thin that it shows how much room the loop really has at one corner. A probe that fails
ends the attempt at once. Otherwise a piece's *loss* is how much of that room its enclosure wastes. What each
move gained on one piece predicts what it gains on the next, so most pieces try just one. A piece that loses
many times its room tries none: it is cut toward the shape that `scouting` found.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from sureloop.synth.arrays import Floats
from sureloop.synth.prove.certificate import Piece, piece_box
from sureloop.synth.prove.enclosure import Encloser, Enclosure, hull
from sureloop.synth.prove.phases import Phase
from sureloop.synth.verify.effort import thin
from sureloop.synth.verify.refine import Budget, Move, Refiner
from sureloop.synth.verify.scouting import Grain, Scout
from sureloop.synth.verify.threads import each

_CORNERS = 16
#: The logarithm of a loss: where it no longer matters, and that of an enclosure that broke down.
_HARMLESS, _BROKEN = math.log(0.5), 9.0
#: From this loss on, what a move gains says little.
_LOST = math.log(4)
_SCOUTED = 6  # cuts along each axis
STALLED = 0.06  # a gain in that logarithm
#: Once no piece loses more than twice its room, the end is near, and is worth so many budgets more.
_NEARLY, _OVERDRAFT = math.log(2), 2
#: What a move is taken to gain before it is first tried. They only set the order, and when to stop trying.
_PRIORS = {
    "sets": 4.0,
    "mixed": 3.0,
    "axis": 1.0,
    "generators": 1.1,
    "degree": 0.8,
    "substeps": 0.7,
    "start": 0.4,
}
#: From so many steps to a period on, a probe needs no finer ones, and is too slow for many corners.
_MANY_STEPS = 8
_POLISHED = 0.5  # of the room


class Splitter(Refiner):
    def __init__(
        self,
        encloser: Encloser,
        enclose: Callable[[Piece], Enclosure],
        budget: Budget,
        phase: Phase,
        box: Floats | None,
        grains: dict[str, Grain | None],
    ) -> None:
        """`grains` has what was scouted in each phase so far, and is added to."""
        super().__init__(encloser, enclose, budget, phase, box)
        #: For each conjunct, and then for the box: the least margin of any probe.
        self._room: Floats | float = np.inf
        self._gains: dict[tuple[int, Move, int], float] = {}
        self._needs_sets = False
        #: The probe with the least margin, and what was found near it.
        self._hardest: Enclosure | None = None
        self._grains = grains
        #: A probe that failed.
        self.hopeless: Enclosure | None = None
        #: The worst piece that is left.
        self.latest: Enclosure | None = None

    def survey(self, plan: Sequence[Piece]) -> list[Enclosure]:
        """Probes at corners of the whole box; just one, if that breaks the requirement."""
        slow = plan[0].accuracy.substeps >= _MANY_STEPS
        corners = list(itertools.islice(itertools.product((0, 1), repeat=len(self._axes)), _CORNERS + 1))
        if len(corners) > _CORNERS // (1 + slow):
            pairs = _CORNERS // (8 if slow else 4)
            drawn = np.random.default_rng(0).integers(2, size=(pairs, len(self._axes)))
            corners = np.vstack([drawn, 1 - drawn]).tolist()
        probes = [self._probe(Piece((), plan[0].accuracy), corners[0])]
        if probes[0].robustness >= self._budget.margin:
            probes += each(partial(self._probe, Piece((), plan[0].accuracy)), corners[1:], probes[0].work)
        self._budget.work -= sum(probe.work for probe in probes)
        return probes

    def learn(self, probes: Sequence[Enclosure]) -> None:
        for probe in probes:
            self._room = np.minimum(self._room, self._margins(probe))
            self._needs_sets |= probe.piece.accuracy.sets > 1
            self._hardest = min(self._hardest or probe, probe, key=lambda each: each.robustness)

    def refine(self, enclosures: list[Enclosure], report: Callable[[float], None]) -> list[Enclosure]:
        if np.isscalar(self._room) and not all(map(self._holds, enclosures)):
            self._is_hopeless(max(enclosures, key=self._shortfall))
        order, proved = itertools.count(), list(filter(self._holds, enclosures))
        failing = [
            (-self._loss(e), next(order), 0, e)
            for e in enclosures
            if not self._holds(e) and not self.hopeless
        ]
        heapq.heapify(failing)
        overdraft = _OVERDRAFT * max(self._budget.work, 0)
        while failing and not self.hopeless:
            if self._budget.work <= -overdraft * (-failing[0][0] < _NEARLY):
                break
            _, _, idle, worst = failing[0]
            if self._holds(worst) or (idle and self._makes_room(worst)):
                proved.append(heapq.heappop(failing)[3])
                continue
            if idle > 3 + len(self._axes) or (idle and self._is_hopeless(worst)):
                break
            self.latest = worst
            report(worst.robustness)
            if self.scouts(worst, idle) and self.is_too_dear():
                break
            heapq.heappop(failing)
            parts, gain = self._toward_grain(worst) or self._best(worst)
            proved += filter(self._holds, parts)
            for part in itertools.filterfalse(self._holds, parts):
                heapq.heappush(failing, (-self._loss(part), next(order), (idle + 1) * (gain < STALLED), part))
        found = proved + [entry[3] for entry in failing] if failing or not self.hopeless else enclosures
        return sorted(found, key=lambda part: part.piece.cuts)

    def sharpen(self, enclosures: list[Enclosure]) -> list[Enclosure]:
        """Raise the least margin of a proof toward what the probes had, while the budget lasts."""
        enclosures = sorted(enclosures, key=lambda part: part.robustness)
        room = np.min(np.atleast_1d(self._room)[:-1], initial=np.inf) + self._budget.margin
        while enclosures[0].work < self._budget.work and enclosures[0].robustness < _POLISHED * room < np.inf:
            parts = self._best(enclosures[0], solving=False)[0]
            if not all(self._holds(part) and part.robustness > enclosures[0].robustness for part in parts):
                break
            enclosures = sorted([*parts, *enclosures[1:]], key=lambda part: part.robustness)
        return sorted(enclosures, key=lambda part: part.piece.cuts)

    def _probe(self, piece: Piece, sides: Sequence[int]) -> Enclosure:
        """With finer steps too; and if that fails, with much finer ones."""
        sliver = thin(piece, dict(zip(self._axes, sides, strict=True)))
        sliver = sliver if self._encloser.is_feasible(sliver, self._phase) else piece
        probe = None
        # No cut narrows a command that drifts, so only the degree can follow the plant across its range.
        finer = ["substeps", "generators", "degree" if self._phase.drifts else "substeps"]
        first = ["substeps"] if sliver.accuracy.substeps < _MANY_STEPS else []
        for moves in (first, ["sets"], finer, ["sets"] * 3):
            if "sets" in moves and not (probe and probe.switched):
                continue
            for move in moves:
                sliver = (self._after(sliver, move) or [sliver])[0]
            probe = self._enclose(sliver)
            if probe.robustness >= self._budget.margin:
                break
        assert probe
        return probe

    def _makes_room(self, enclosure: Enclosure) -> bool:
        """A piece that only sticks out of the box, and that no move helps, is left for a wider box."""
        if (
            self._box is None
            or any(self._shortfall(enclosure)[:2])
            or not np.isfinite(enclosure.watched).all()
        ):
            return False
        self._box[:] = hull([self._box, enclosure.watched])
        return True

    def _is_hopeless(self, enclosure: Enclosure) -> bool:
        middle = piece_box(self._encloser.axes(self._phase)[1], enclosure.piece).mean(axis=1)
        probe = self._probe(enclosure.piece, (enclosure.worst > middle)[self._axes].astype(int).tolist())
        self._budget.work -= probe.work
        if self._holds(probe):
            self.learn([probe])
        else:
            self.hopeless = probe
        return bool(self.hopeless)

    def scouts(self, enclosure: Enclosure, idle: int = 0) -> bool:
        """Once. A change needs many pieces; any other phase first tries what a few moves can do."""
        phase, lost = self._phase, self._loss(enclosure) > _LOST and not enclosure.switched
        if phase.name in self._grains or not (
            phase.frame and self._axes and lost and (idle or phase.name == "change")
        ):
            return False
        piece, scout = enclosure.piece, self.scout(enclosure.piece)
        hardest = self._hardest.piece.accuracy if self._hardest else piece.accuracy
        self._grains[phase.name] = scout.grain(piece.accuracy) or scout.grain(hardest)
        return True

    def is_too_dear(self) -> bool:
        """If so, the budget is given up."""
        grain = self._grains.get(self._phase.name)
        if dear := bool(grain and self._budget.final and grain.total > self._budget.work):
            self._budget.work = min(self._budget.work, 0)
        return dear

    def _toward_grain(self, enclosure: Enclosure) -> tuple[list[Enclosure], float] | None:
        piece, loss = enclosure.piece, self._loss(enclosure)
        if not (grain := self._grains.get(self._phase.name)):
            return None
        axis, lacking = grain.next_axis(piece)
        if loss <= (_NEARLY if lacking > 0 else _LOST) or lacking < -_SCOUTED // 2:
            return None
        accuracy = grain.accuracy if lacking > 0 else piece.accuracy
        parts = each(self._enclose, self._after(replace(piece, accuracy=accuracy), axis), enclosure.work)
        self._budget.work -= sum(part.work for part in parts)
        return (parts, np.inf if lacking > 0 else loss - max(map(self._loss, parts))) if parts else None

    def scout(self, piece: Piece) -> Scout:
        """At a random place in the part of the box that has the hardest probe."""

        def holding(piece: Piece) -> Enclosure | None:
            if not self._encloser.is_feasible(piece, self._phase):
                return None
            enclosure = self._enclose(piece)
            self._budget.work -= enclosure.work
            return enclosure if self._holds(enclosure) else None

        rng, corner = (
            np.random.default_rng(0),
            dict(reversed(self._hardest.piece.cuts)) if self._hardest else {},
        )
        path = {
            axis: [corner.get(axis, 0), *rng.integers(2, size=_SCOUTED - 1).tolist()] for axis in self._axes
        }
        mixed = max((each.accuracy.mixed for each in self._after(piece, "mixed")), default=0)
        return Scout(holding, path, [1 << bit for bit in range(mixed.bit_length()) if mixed >> bit & 1])

    def _margins(self, enclosure: Enclosure) -> Floats:
        margins = np.min([r.values[list(r.layout.circuit.conjuncts)] for r in enclosure.readings], axis=0)
        slack = np.inf
        if (box := self._box) is not None:
            inside = np.minimum(enclosure.watched[:, 0] - box[:, 0], box[:, 1] - enclosure.watched[:, 1])
            live = len(self._encloser.moves.live)
            shares = inside[:live] / (box[:live, 1] - box[:live, 0] + 1e-100)
            slack = shares[inside[:live] != 0].min(initial=1.0)
            slack = min(slack, -0.1) if inside.min() < 0 <= slack else slack
        return np.append(margins - self._budget.margin, slack)

    def _losses(self, enclosure: Enclosure) -> Floats:
        """Logarithms, which are at most 0 where the piece holds."""
        if enclosure.breakdown:
            return np.full(1, _BROKEN + 3 * (1 - enclosure.reached))
        with np.errstate(all="ignore"):
            losses = np.log(np.maximum(1 - self._margins(enclosure) / np.maximum(self._room, 1e-100), 0))
        return np.nan_to_num(losses, nan=_HARMLESS).clip(_HARMLESS, _BROKEN)

    def _loss(self, enclosure: Enclosure) -> float:
        return float(self._losses(enclosure).max())

    def _best(self, enclosure: Enclosure, solving: bool = True) -> tuple[list[Enclosure], float]:
        """Try moves in the order of their promise, until the next promises little more than one gained."""
        piece, loss, culprit = enclosure.piece, self._loss(enclosure), int(self._losses(enclosure).argmax())
        if piece.accuracy.sets > 1 and not self._needs_sets and solving and self._axes:
            # Thin pieces hold without sets. Until a piece is that thin no move gains, and trials are dear.
            parts = each(self._enclose, self._after(piece, self._least_cut(piece)[0]), enclosure.work)
            self._budget.work -= sum(part.work for part in parts)
            if parts:
                return parts, np.inf
        moves: list[Move] = [*self._axes, "substeps", "degree", "generators"]
        moves = ["sets"] * enclosure.switched + moves
        # Mixed terms take the place of `lateness`, which a noisy loop with a delay and no tilts cannot spare.
        frame, problem = self._phase.frame, self._encloser.problem
        tied = problem.delay and (problem.noise or problem.sensors)
        moves += ["mixed"] if frame and (frame.tilts or not tied) else []
        moves = [move for move in moves if self._after(piece, move)]
        keys = {move: (-1 if enclosure.breakdown else culprit, move, _level(piece, move)) for move in moves}
        best: tuple[float, float, list[Enclosure]] = (-np.inf, 0.0, [enclosure])
        for move in sorted(moves, key=lambda move: -self._promise(keys[move])):
            if best[1] > STALLED and (best[0] > 0.7 * self._promise(keys[move]) or self._budget.spent):
                break
            parts = each(self._enclose, self._after(piece, move), enclosure.work)
            work, losses = sum(part.work for part in parts), list(map(self._loss, parts))
            self._budget.work -= work
            gain = loss - 0.75 * max(losses) - 0.25 * min(losses)
            score = gain / math.log2(max(work / enclosure.work, 1.5))
            solved = solving and all(map(self._holds, parts))
            self._gains[keys[move]] = max(score, self._gains.get(keys[move], 0.0)) if solved else score
            if solved:
                return parts, np.inf
            best = max(best, (score, gain, parts), key=lambda found: found[0])
        return best[2], best[1]

    def _promise(self, key: tuple[int, Move, int]) -> float:
        """A move that was never tried at this level is taken to gain what it did at the last."""
        culprit, move, level = key
        known = (self._gains.get((culprit, move, earlier)) for earlier in range(level, -1, -1))
        return next((gain for gain in known if gain is not None), self._prior(move))

    def _prior(self, move: Move) -> float:
        """With an invariant, the parameters and commands count, and the start is soon forgotten."""
        if not self._phase.frame:
            return np.inf
        if isinstance(move, int):
            return _PRIORS["start" if move < len(self._encloser.problem.states) else "axis"]
        return _PRIORS[move]


def _level(piece: Piece, move: Move) -> int:
    if isinstance(move, int):
        return sum(axis == move for axis, _ in piece.cuts)
    return piece.accuracy.degree if move == "degree" else int(getattr(piece.accuracy, move)).bit_length()
