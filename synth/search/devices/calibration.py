"""The surrogate, corrected to agree with the prover on one law.

This is output space mapping (Bandler and others, IEEE Transactions on Microwave Theory 52, 2004).
Where a band is tight, an error of a few per cent in one scenario decides whether a law is proved.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sureloop.synth.arrays import Floats
from sureloop.synth.search.devices.goals import atoms_of
from sureloop.synth.search.devices.scenarios import SPELLS
from sureloop.synth.search.devices.surrogate import Surrogate
from sureloop.synth.search.devices.tuning import Tuned
from sureloop.synth.verify.corners import ProbedCorner

#: The largest correction of a usage. A greater difference has a cause that no offset describes.
_MOST = 0.3
#: The most that one proof adds. An enclosure that fails may blow up, and then says little of how near it was.
_STEP = 0.1


def calibrated(surrogate: Surrogate, law: Tuned, corners: Sequence[ProbedCorner]) -> Surrogate:
    """`law` is as `surrogate` judges it, and `corners` are what the prover found of the same law."""
    goals, sides = surrogate.plant.goals, _sides(surrogate)
    old = np.zeros_like(law.pieces) if surrogate.offsets is None else surrogate.offsets
    offsets = old.copy()
    for corner in corners:
        text, margin = corner.least.predicate, corner.least.margin
        bands = [
            band for atom, band in zip(goals.conditions, surrogate.bands, strict=True) if atom.text == text
        ]
        named = [any(atom.text == text for atom in atoms_of(clause.formula)) for clause in goals.clauses]
        pieces = np.flatnonzero(np.repeat(named, SPELLS))
        alike = surrogate.scenarios.starts == corner.starts
        for name in corner.sides.keys() & sides.keys():
            alike &= sides[name] == corner.sides[name]
        for scenario in np.flatnonzero(alike) if bands else ():
            error = 1 - margin / min(bands) - law.pieces[scenario, pieces].max()
            # Too high an estimate is so for each side of a band, and too low a one only for the worse side.
            clause = pieces[law.pieces[scenario, pieces].argmax()] // SPELLS
            wrong = pieces[pieces // SPELLS == clause] if error > 0 else pieces
            offsets[scenario, wrong] = (old[scenario, wrong] + min(error, _STEP)).clip(-_MOST, _MOST)
    return replace(surrogate, offsets=offsets)


def _sides(surrogate: Surrogate) -> dict[str, Floats]:
    """Those of `ProbedCorner`, for each scenario."""
    plant, runs = surrogate.plant, surrogate.scenarios
    signals, before, after = plant.problem.signals, runs.first[plant.commands], runs.last[plant.commands]
    places = [
        *(runs.first[plant.states] - plant.start.middle[:, None]),
        *(runs.first[plant.parameters] - plant.unknown.middle[:, None]),
        *((before + after) / 2 - plant.commanded.middle[:, None]),
        *(after - before),
    ]
    names = *signals.states, *signals.parameters, *signals.commands, *signals.coming
    return dict(zip(names, np.sign(places), strict=True))
