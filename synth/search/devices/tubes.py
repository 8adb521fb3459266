"""How far noise, disturbances and timing can push a linearised loop from its noise-free run.

The loop's state is the plant's, then the inputs that are held, then the law's memory. Matrices have two
leading axes, over candidates and over scenarios.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from sureloop.synth.arrays import Floats, Ints
from sureloop.synth.model import constants
from sureloop.synth.search.devices.kernels import sum_responses
from sureloop.synth.search.devices.plant import Linear, StandIn
from sureloop.synth.search.devices.scenarios import SPELLS, Corners, Pace

#: The proof for ever needs the slowest mode to fall by this factor between two changes of command.
_FORGOTTEN = 10.0
#: It has this share of a dwell to wash out the corners of the box that it starts from.
_WASHOUT = 0.6
#: Noise that alternates makes the most of a varying delay, and noise that persists moves the plant most. For
#: so many changes of input the prover knows that no noise does both, and saves this share of their effect.
_RECALLED, _TIED = 7, 0.45
#: The share that is left of the effect of any change, since the prover tilts that enclosure.
_TILTED = 0.75
_CLIPPED = 0.5  # of an input's span: a demand that is so far past its limit counts as half clipped
_FEEDINGS = 5  # of a tube's errors back into it
_CURVE_STEP = 1e-3  # of a signal's size; the slopes that it compares are themselves differences


@dataclass(frozen=True)
class Caution:
    """What a set-based proof loses, as errors at every sample."""

    #: Of how far the plant's slopes vary over the scenarios, times the tube. It stands for a proof's pieces.
    spread: float = 0.2
    #: Of the plant's second derivatives, times the square of the tube.
    bend: float = 0.15
    #: The input's tube should clear its limits by this factor, since the sets that are enclosed are wider.
    clearance: float = 1.2
    #: How many times wider than the tube the box of a proof for ever is.
    box: float = 6.0
    #: Of a demand's excess over its limit: some smaller step sits on the kink of `sat` at that sample.
    kink: float = 0.08

    def sterner(self) -> Caution:
        """For a prover that loses more than was thought."""
        return replace(self, box=3 * self.box, kink=3 * self.kink, bend=2 * self.bend)


@dataclass(frozen=True, eq=False)
class Bends:
    """Where the plant is not one linear system, whose tube a zonotope would follow exactly."""

    #: The states and inputs whose column of the plant's Jacobian varies, and (states, signals) the main way.
    signals: Ints
    ways: Floats
    #: In units of that way: (signals,) half its range, and (signals, signals, scenarios) its slopes' sizes.
    varied: Floats
    curved: Floats

    @staticmethod
    def of(plant: StandIn, rests: Floats) -> Bends:
        sizes, units = plant.sizes[plant.moving], plant.sizes[plant.states]

        def columns(points: Floats) -> Floats:
            """(signals, scenarios, states)."""
            return plant.slopes(plant.dynamics, points)[:, :, plant.moving].transpose(2, 0, 1) / units

        at_rest, steps = columns(rests), _CURVE_STEP * np.diag(plant.sizes)[plant.moving]
        moved = np.stack([columns(rests + step[:, None]) - at_rest for step in steps], axis=1)
        spread = at_rest - at_rest.mean(axis=1, keepdims=True)
        changes = np.concatenate([spread, *(10 * moved.swapaxes(0, 1))], axis=1)
        ways = np.linalg.svd(changes, full_matrices=False)[2][:, 0]
        kept = np.flatnonzero(abs(changes).max(axis=(1, 2)) > 1e-3 * abs(at_rest).max(axis=(1, 2)))
        varied = abs(np.einsum("jsi,ji->js", spread, ways)).max(axis=1)
        curved = abs(np.einsum("jksi,ji->jks", moved, ways)) / (_CURVE_STEP * sizes[:, None])
        return Bends(kept, (ways * units)[kept].T, varied[kept], curved[np.ix_(kept, kept)])

    def errors(self, widths: Floats, caution: Caution) -> Floats:
        """(signals, loops), from the signals' tubes."""
        curved = np.tile(self.curved, widths.shape[1] // self.curved.shape[2])
        return widths * (caution.spread * self.varied[:, None] + caution.bend * (curved * widths).sum(axis=1))


@dataclass(frozen=True, eq=False)
class TubeModel:
    """The plant's part of the loop, in each scenario."""

    first: Linear
    last: Linear
    bends: Bends
    #: (scenarios, directions, states + inputs): the conditions' slopes, with parallel ones given once.
    directions: Floats
    #: Each condition's direction, and its usage for a unit along that.
    direction: Ints
    weight: Floats
    #: The radii of the noise, the disturbances, and the commands' creep in one sample.
    noise: Floats
    upsets: Floats
    creep: Floats
    #: The share of a run in which the proof must wash out its box.
    washout: float
    #: Whether the plant runs away, or drifts, when it is left alone.
    unstable: bool

    @staticmethod
    def of(plant: StandIn, runs: Corners, timing: Pace, bands: Floats) -> TubeModel:
        slopes = plant.slopes(plant.conditions, runs.last)[:, :, plant.moving].transpose(1, 0, 2)
        norms = np.maximum(np.linalg.norm(slopes, axis=(1, 2)), 1e-300)
        units = slopes / norms[:, None, None]
        scaled = (slopes * plant.sizes[plant.moving]).reshape(len(slopes), -1)
        scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
        parallel = (abs(scaled @ scaled.T) > 1 - 1e-9) | np.eye(len(scaled), dtype=bool)
        kept, direction = np.unique(parallel.argmax(axis=1), return_inverse=True)
        steps = [constants.nearest(command.step) for command in plant.problem.commands.values()]
        last = plant.linear(runs.last)
        return TubeModel(
            plant.linear(runs.first),
            last,
            Bends.of(plant, runs.last),
            units[kept].transpose(1, 0, 2),
            direction,
            norms / bands,
            plant.noise.radius,
            plant.upsets.radius,
            np.array(steps) * timing.creeping / plant.problem.dwell,
            _WASHOUT * plant.problem.dwell / timing.samples
            if timing.settles and plant.commands and not timing.creeping
            else 1.0,
            bool(abs(np.linalg.eigvals(np.nan_to_num(last.a))).max() > 1 - 1e-6),
        )

    def __getitem__(self, chosen: Ints) -> TubeModel:
        first, last = (
            Linear(*(getattr(linear, field.name)[chosen] for field in fields(linear)))
            for linear in (self.first, self.last)
        )
        bends = replace(self.bends, curved=self.bends.curved[..., chosen])
        return replace(self, first=first, last=last, bends=bends, directions=self.directions[chosen])


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """`state+ = a state + by_law @ (what is added to the inputs and the next memory)`."""

    a: Floats
    by_law: Floats
    #: The law's slopes by the readings and by the commands.
    readings: Floats
    commands: Floats

    @staticmethod
    def of(model: TubeModel, plant: Linear, law: Floats) -> LinearLoop:
        (n, m), p, outputs = plant.b.shape[1:], len(model.noise), law.shape[2]
        by_law = np.zeros((len(plant.b), n + outputs, outputs))
        by_law[:, :n, :m], by_law[:, n:] = plant.b - plant.held, np.eye(outputs)
        a = np.zeros((*law.shape[:2], n + outputs, n + outputs))
        a[..., :n] = by_law @ law[..., :p] @ plant.c
        a[..., n + m :] = by_law @ law[..., p : p + outputs - m]
        a[..., :n, :n] += plant.a
        a[..., :n, n : n + m] = plant.held
        return LinearLoop(a, by_law, law[..., :p], law[..., p + outputs - m :])

    def rest(self, added: Floats) -> Floats:
        """The state at which the loop rests when the law's outputs have `added` to them."""
        return self._steady(added[..., None])[..., 0]

    def drift(self) -> Floats:
        """How its rest moves with the commands."""
        return self._steady(self.commands)

    def _steady(self, added: Floats) -> Floats:
        """The leak keeps this finite where a mode neither grows nor decays."""
        leaky = np.nan_to_num((1 + 1e-10) * np.eye(self.a.shape[-1]) - self.a)
        try:
            return np.asarray(np.linalg.solve(leaky, self.by_law @ added), float)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(leaky) @ self.by_law @ added

    def slowness(self, timing: Pace, plant: StandIn) -> Floats:
        """A usage that is 1 where the slowest mode falls just enough, and linear in that mode's rate.

        The rate comes from a high power of `a`, which is smooth where two eigenvalues meet. The sum of
        `|m[i, j] * m[j, i]|` measures that power whatever the units of the state.
        """
        power, logarithm, squarings = self.a, 0.0, math.ceil(math.log2(2 * timing.forgetting))
        for _ in range(squarings):
            power = power @ power
            size = np.sqrt(abs(power * power.swapaxes(2, 3)).sum(axis=(2, 3))) + 1e-100
            power, logarithm = power / size[..., None, None], 2 * logarithm + np.log(size)
        fall = -logarithm * timing.forgetting / 2**squarings / math.log(_FORGOTTEN)
        if not plant.problem.for_ever:
            return -fall
        # With no dwell to keep, a slow mode only makes the proof longer.
        return 2 - fall if plant.problem.commands and not timing.creeping else 1 - fall / 2


@dataclass(frozen=True, eq=False)
class LinearTube:
    #: (conditions, SPELLS + 1, candidates, scenarios): as usages, where each spell starts and the last ends.
    widths: Floats
    #: (candidates, scenarios): the inputs' tube from noise alone, as a share of their spans.
    jitter: Floats
    #: The same shape, from 0 to 1: how far past a limit the inputs may be asked to go.
    clipping: Floats

    @staticmethod
    def of(
        plant: StandIn,
        model: TubeModel,
        loop: LinearLoop,
        runs: Corners,
        caution: Caution,
        inputs: tuple[Floats, Floats],
        spans: Floats,
    ) -> LinearTube:
        """`inputs` are the (inputs, loops) ones held at first, and the (inputs, samples, loops) demands."""
        m, shape, (held, demands) = len(spans), loop.a.shape[:2], inputs
        sums = _responses(model, loop, demands.shape[1] // SPELLS)
        errors, d = m + len(model.bends.signals), model.directions.shape[1]
        outside, through = sums[:, :, :-errors].sum(axis=2), sums[:, :, -errors:]
        lo, hi = _limits(plant)
        applied = demands.clip(lo[:, None], hi[:, None])
        rests = np.tile(runs.last[plant.inputs], shape[0])
        late, gains = float(plant.problem.delay) / plant.period / 2, through.sum(axis=0)
        # The errors widen the tube, which widens the errors.
        error, unforced = np.zeros((errors, held.shape[1])), outside.sum(axis=0)
        for _ in range(_FEEDINGS):
            reach = (unforced + (gains * error).sum(axis=1))[d:]
            width, change = reach[-2 * m : -m], reach[-m:]
            beyond = np.maximum(caution.clearance * width - np.minimum(hi - rests, rests - lo), 0)
            error[:m] = _TILTED * late * change + np.minimum(beyond, width) / 2
            error[m:] = model.bends.errors(reach[: -2 * m], caution)
        # A tube across a limit is enclosed by a chord. Past the limit no noise gets in, and no feedback,
        # which a stable plant misses only against its disturbances.
        room, p = np.minimum(hi[:, None] - demands, demands - lo[:, None]), len(model.noise)
        needed = width if model.unstable else sums[:, -2 * m : -m, p:-errors].sum(axis=(0, 2))
        across, beneath = ((width - beyond)[:, None] - gap for gap in (abs(room), room))
        missing = np.maximum(across.clip(0) / 4, beneath.clip(0, needed[:, None]) / 2)
        past = ((width - room.min(axis=1)) / spans[:, None]).max(axis=0, initial=0)
        excess = abs(demands - applied)
        excess *= spans[:, None, None] / (spans[:, None, None] + excess)
        passing = (
            late * abs(np.diff(applied, axis=1, prepend=held[:, None])) + missing + caution.kink * excess
        )
        passing = passing.reshape(m, SPELLS, -1, held.shape[1]).mean(axis=2)
        steady = (outside + (through * error).sum(axis=2))[:, :d].cumsum(axis=0)
        recent = np.clip(_RECALLED / m / (demands.shape[1] // SPELLS) - np.arange(SPELLS), 0, 1)
        steady -= _TIED * np.einsum("s,sdij,ij->sdj", recent, through[:, :d, :m], late * change).cumsum(
            axis=0
        )
        unwashed = np.clip(np.arange(1, SPELLS + 1) - model.washout * SPELLS, 0, 1)
        settled = steady[-1] + caution.box * np.tensordot(unwashed, np.diff(steady, axis=0, prepend=0), 1)
        widths = np.where(np.tile(runs.starts, shape[0]), np.concatenate([0 * steady[:1], steady]), settled)
        for lag in range(SPELLS):
            widths[lag + 1 :] += np.einsum("dij,isj->sdj", through[lag, :d, :m], passing[:, : SPELLS - lag])
        widths = (widths[:, model.direction] * model.weight[:, None]).transpose(1, 0, 2)
        noisy = sums[:, -2 * m : -m, : len(model.noise)].sum(axis=(0, 2)) / spans[:, None]
        return LinearTube(
            widths.reshape(-1, SPELLS + 1, *shape),
            noisy.mean(axis=0).reshape(shape),
            (past / (past + _CLIPPED)).reshape(shape),
        )


def _limits(plant: StandIn) -> Floats:
    """(2, inputs, 1): where the inputs are clipped."""
    limits = np.array([bounds.nearest for bounds in plant.problem.inputs.values()]).T[:, :, None]
    return limits if plant.problem.saturate else np.full_like(limits, np.inf) * [[[-1]], [[1]]]


def _responses(model: TubeModel, loop: LinearLoop, samples: int) -> Floats:
    """(SPELLS, outputs, sources, loops) sums over spells of `samples`.

    The outputs are the directions, the signals of `Bends`, the inputs and their changes. The sources are the
    noise, the disturbances, the commands' creep, and last a unit error in each input and each way of `Bends`.
    """
    (n, m), size, shape = model.last.b.shape[1:], loop.a.shape[-1], loop.a.shape[:2]

    def padded(rows: Floats) -> Floats:
        whole = np.zeros((*shape, rows.shape[-2], size))
        whole[..., : rows.shape[-1]] = rows
        return whole

    def loops_last(matrices: Floats) -> Floats:
        return np.ascontiguousarray(
            matrices.reshape(math.prod(shape), *matrices.shape[2:]).transpose(1, 2, 0)
        )

    sources = [loop.by_law @ loop.readings * model.noise, model.last.disturbed * model.upsets]
    sources += [loop.drift() * model.creep] if model.creep.any() else []
    sources += [model.last.b, model.last.pushed @ model.bends.ways]
    b = np.concatenate([padded(columns.swapaxes(-1, -2)) for columns in sources], axis=2)
    inputs = np.eye(size)[n : n + m]
    outputs = model.directions, np.eye(size)[model.bends.signals], inputs, loop.a[:, :, n : n + m] - inputs
    c = np.concatenate(list(map(padded, outputs)), axis=2)
    a, b, c = loops_last(loop.a), loops_last(b), loops_last(c)
    sums = np.zeros((SPELLS, len(c), len(b), a.shape[2]))
    sum_responses(a, abs(a).sum(axis=2) != 0, b, c, abs(c).sum(axis=2) != 0, samples, sums)
    sums[0, -m:] += abs(b[:, n : n + m]).transpose(1, 0, 2)  # the change at the very sample of the impulse
    return sums
