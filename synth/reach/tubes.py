"""The paths over one step: by `picard` or by `stiff`, and then narrowed by `faces` where that pays.

Meanwhile the square root of a negative number counts as 0. If that was ever needed, the narrowed paths must
turn out to keep to the plant's real domain. Then both plants have the same solutions.
"""

import math

from sureloop.synth.jit import inner
from sureloop.synth.reach import forms
from sureloop.synth.reach.faces import face_bounds
from sureloop.synth.reach.forms import HIGH, LOW, box, cut
from sureloop.synth.reach.intervals import TINY, add
from sureloop.synth.reach.layout import Loop, Sizes, Work
from sureloop.synth.reach.monomials import Basis
from sureloop.synth.reach.picard import (
    ENCLOSED,
    NO_ENCLOSURE,
    STEEP,
    UNDEFINED_PLANT,
    enclose_paths,
    evaluate_plant,
    integrate,
    jumps,
    slope_of,
)
from sureloop.synth.reach.second_order import sharpen_paths
from sureloop.synth.reach.stiff import enclose_stiff_paths, roughness, stiff_paths
from sureloop.synth.reach.switches import EXTENDED, FORGIVEN, FORGIVING, STRICT

#: A state is narrowed once its derivative's error is this share of its range.
_ROUGH = 0.06
#: Near a rest the derivative's terms cancel. Its range then counts as this many times that of its own term.
_OWN = 2.0
#: A tube that is narrowed to this share of itself says no more than its interval.
_THIN = 0.3


@inner
def enclose_step(
    loop: Loop, h: float, sizes: Sizes, work: Work, basis: Basis, width: int
) -> tuple[int, int, bool, int]:
    """Leave the tube in `variables`, the derivative on it in `registers`, the paths in `cell`, and any bounds
    on their ends in `ends`. Returns a status, the instruction that failed, whether the step is stiff, and how
    many states were narrowed."""
    work.scratch.cases[EXTENDED] = FORGIVING
    status = enclose_paths(loop, h, sizes, work, basis, width)
    stiff, narrowed = status == STEEP, 0
    if stiff:
        status = enclose_stiff_paths(loop, h, sizes, work, basis, width)
    if status == ENCLOSED:
        forgiven = work.scratch.cases[EXTENDED] == FORGIVEN
        narrowed = _narrow(loop, h, forgiven, sizes, work, basis, width)
        if narrowed or forgiven:
            status, stiff = _enclose_again(loop, h, stiff, forgiven, sizes, work, basis, width)
        elif not stiff:
            sharpen_paths(loop.plant, h, sizes, work, width)
    failed = evaluate_plant(loop, sizes, work, basis, width) if status == UNDEFINED_PLANT else -1
    work.scratch.cases[EXTENDED] = STRICT
    return status, failed, stiff, narrowed


@inner
def _narrow(loop: Loop, h: float, forgiven: bool, sizes: Sizes, work: Work, basis: Basis, width: int) -> int:
    count = 0
    for i in range(sizes.states):  # `ends` first holds the derivatives of the states that are chosen
        (lo, hi), path = box(work.registers[loop.plant.outputs[i]]), work.cell[1 + i]
        own = abs(slope_of(loop.plant, i, i, sizes, work)) * (path[HIGH] - path[LOW])
        rough = loop.curved[i] and roughness(loop, i, sizes, work) > _ROUGH * max(hi - lo, _OWN * own)
        chosen = rough or (forgiven and path[LOW] < 0 <= path[HIGH])
        work.ends[i, 0], work.ends[i, 1] = (lo, hi) if chosen else forms.ANYTHING
        count += chosen
    for i in range(sizes.states if count else 0):
        _fit_tube(loop, i, work)
    for i in range(sizes.states):
        if work.ends[i, 1] < math.inf:
            rates = work.ends[i, 0], work.ends[i, 1]
            throughout, (work.ends[i, 0], work.ends[i, 1]) = face_bounds(
                loop.plant, i, rates, h, sizes, work, basis, width
            )
            cut(work.cell[1 + i], throughout)
            _fit_tube(loop, i, work)
    return count


@inner
def _fit_tube(loop: Loop, i: int, work: Work) -> None:
    """On a jump, a Filippov solution also feels the side that no path is on."""
    room = TINY if jumps(loop.plant) else 0.0
    work.variables[1 + i, LOW], work.variables[1 + i, HIGH] = add(box(work.cell[1 + i]), (-room, room))


@inner
def _enclose_again(
    loop: Loop, h: float, stiff: bool, forgiven: bool, sizes: Sizes, work: Work, basis: Basis, width: int
) -> tuple[int, bool]:
    """The tube is proved already, so the paths need not be inside it. The step may turn stiff."""
    n, before, rough = sizes.states, work.guess[1:3], work.guess[3]
    for i in range(n):
        before[0, i], before[1, i] = box(work.cell[1 + i])
        work.variables[1 + i, LOW], work.variables[1 + i, HIGH] = box(work.cell[1 + i])
    work.scratch.cases[EXTENDED] = STRICT
    if forgiven and evaluate_plant(loop, sizes, work, basis, width) >= 0:
        return UNDEFINED_PLANT, stiff
    work.scratch.cases[EXTENDED], boxed = FORGIVING, False
    for i in range(n):
        _fit_tube(loop, i, work)
        tube = work.variables[1 + i]
        share = (tube[HIGH] - tube[LOW]) / (2 * forms.radius(tube)) if work.ends[i, 1] < math.inf else 1.0
        rough[i] = (stiff and rough[i] > 0) or share < _THIN
        if rough[i] and tube[HIGH] - tube[LOW] < 2 * max(work.guess[0, i], _THIN * forms.radius(tube)):
            forms.set_interval(tube, width, box(tube))
            forms.move_error(tube, sizes.signals + i)
            boxed = True
    if evaluate_plant(loop, sizes, work, basis, width) >= 0:
        return UNDEFINED_PLANT, stiff
    if not (stiff or boxed):
        integrate(loop.plant, h, sizes, work, basis, width)
    elif not stiff_paths(loop.plant, h, sizes, work, basis, width):
        return NO_ENCLOSURE, stiff
    for i in range(n):
        cut(work.cell[1 + i], (before[0, i], before[1, i]))
    return ENCLOSED, stiff or boxed
