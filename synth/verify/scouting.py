"""How finely a phase must be cut, and at what accuracy, found at one place before all of it is cut.

A wide piece of a loop that clips may diverge, and then no trial on it shows which move would help. So this
works from below: it takes a thin piece that holds, and widens it for as long as it does. An accuracy is
better if the whole box, cut as finely as that, would take less work.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sureloop.synth.prove.certificate import Piece
from sureloop.synth.prove.enclosure import Enclosure
from sureloop.synth.reach.flowpipe import Accuracy

#: With fewer pieces than this, to compare accuracies costs more than it saves.
MANY = 32


@dataclass(frozen=True)
class Grain:
    """A piece that holds."""

    #: The number of cuts along each axis.
    depths: Mapping[int, int]
    accuracy: Accuracy
    work: float

    @property
    def pieces(self) -> float:
        return 2.0 ** sum(self.depths.values())

    @property
    def total(self) -> float:
        """The work for the whole box, if it is cut as finely as this."""
        return self.pieces * self.work

    def next_axis(self, piece: Piece) -> tuple[int, int]:
        """The axis along which the piece is widest beside this one, and by how many cuts."""
        cut = [axis for axis, _ in piece.cuts]
        lacking = {axis: depth - cut.count(axis) for axis, depth in self.depths.items()}
        return max(lacking.items(), key=lambda entry: (entry[1], -cut.count(entry[0])))


class Scout:
    def __init__(
        self,
        holding: Callable[[Piece], Enclosure | None],
        path: Mapping[int, Sequence[int]],
        bits: Sequence[int],
    ) -> None:
        """`path` has the sides that lead to the place. `bits` are those that `Accuracy.mixed` may have."""
        self._holding, self._path, self._bits = holding, path, bits

    def grain(self, accuracy: Accuracy) -> Grain | None:
        deepest = min(map(len, self._path.values()))
        tries = (self._tried(dict.fromkeys(self._path, depth), accuracy) for depth in range(1, deepest + 1))
        if not (best := next(filter(None, tries), None)):
            return None
        for axis in self._path if max(best.depths.values()) > 2 else ():  # some do not matter at all
            best = self._tried({**best.depths, axis: 0}, accuracy) or best
        best = self._widened(best)
        for change in self._changes():
            if best.pieces < MANY:
                break
            if (changed := change(best.accuracy)) != best.accuracy and (
                found := self._tried(best.depths, changed)
            ):
                best = min(best, self._widened(found), key=lambda grain: grain.total)
        return best

    def coarser(self, grain: Grain) -> Grain | None:
        """One with fewer pieces than a grain that was found for another invariant."""
        found = self._tried(grain.depths, grain.accuracy) if grain.pieces >= MANY else None
        found = found and self._widened(found)
        return found if found and found.pieces < grain.pieces else None

    def _changes(self) -> Iterator[Callable[[Accuracy], Accuracy]]:
        yield lambda old: replace(old, degree=max(old.degree, 2))
        yield lambda old: replace(old, degree=max(old.degree, 3))
        for bit in self._bits:
            yield lambda old, bit=bit: replace(old, mixed=old.mixed | bit, degree=max(old.degree, 2))  # type: ignore[misc]
        yield lambda old: replace(old, substeps=2 * old.substeps)
        yield lambda old: replace(old, generators=old.generators // 2)

    def _widened(self, grain: Grain) -> Grain:
        """An axis that could not be widened once is not tried again."""
        axes = [axis for axis, depth in grain.depths.items() if depth]
        while axes:
            axis = axes.pop(0)
            if wider := self._tried({**grain.depths, axis: grain.depths[axis] - 1}, grain.accuracy):
                grain, axes = wider, axes + [axis] * bool(wider.depths[axis])
        return grain

    def _tried(self, depths: Mapping[int, int], accuracy: Accuracy) -> Grain | None:
        cuts = tuple((axis, side) for axis, depth in depths.items() for side in self._path[axis][:depth])
        enclosure = self._holding(Piece(cuts, accuracy))
        return Grain(depths, accuracy, enclosure.work) if enclosure else None
