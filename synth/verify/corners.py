"""What thin pieces at the corners of a proof showed, for a search to learn from. It is never proof."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from sureloop.synth.prove.enclosure import Encloser, Enclosure
from sureloop.synth.prove.figures import finding
from sureloop.synth.prove.verdict import Finding

#: A corner with less than this share of the usual room needs thousands of pieces by itself.
_PINCHED = 0.06


@dataclass(frozen=True)
class ProbedCorner:
    #: Whether it is the start of a run. Any other is a change of the commands.
    starts: bool
    #: -1 or 1: the end of each start, parameter and command, and under `Signals.coming` each step's sign.
    sides: Mapping[str, int]
    least: Finding


def is_pinched(margins: Sequence[float]) -> bool:
    """Whether some corner has no room, or next to none."""
    return bool(margins) and min(margins) < max(_PINCHED * median(margins), 0)


def probed_corners(encloser: Encloser, probes: Iterable[Enclosure]) -> list[ProbedCorner]:
    found, names = [], encloser.problem.signals.rows
    for probe in probes:
        phase, least = probe.phase, finding(probe, probe.decisive, probe.circuit.root)
        if least and phase.name in ("start", "change") and not (probe.breakdown or phase.drifts):
            rows = encloser.axes(phase)[0]
            sides = {names[rows[axis]]: 2 * side - 1 for axis, side in probe.piece.cuts}
            found.append(ProbedCorner(phase.name == "start", sides, least))
    return found
