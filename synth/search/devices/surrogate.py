"""An estimate of how much of each band the prover will find that a law uses. It is never proof.

A law's usage of a clause is 0 at the ideal rest and 1 where the clause's margin runs out. It is that of the
noise-free nonlinear run, widened by a tube. The tube is the worst case of the loop linearised at the run's
end: the sum of the sizes of its impulse response, from each thing that may act anew at every sample.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from sureloop.synth import deadline
from sureloop.synth.arrays import Flags, Floats, Ints
from sureloop.synth.model.expression import Expr, substitute
from sureloop.synth.model.problem import Law, Problem
from sureloop.synth.model.tape import CONST, VAR, real_tape
from sureloop.synth.search.devices import tubes
from sureloop.synth.search.devices.goals import atoms_of, signal
from sureloop.synth.search.devices.kernels import Connections, run_loops
from sureloop.synth.search.devices.plant import StandIn
from sureloop.synth.search.devices.scenarios import SPELLS, Corners, Pace, scenarios, scheduled_rows
from sureloop.synth.search.devices.setpoints import Operation
from sureloop.synth.sim import batch
from sureloop.synth.sim.derivatives import jacobian

#: The usage of a run that blows up. Large usages are compressed by a logarithm, and stay below this.
RUINED = 100.0
#: The burden of noise that moves an input over its whole span, and that of clipping. Both make a proof long.
_JITTER, _CLIPPING = 0.3, 0.25
#: Runge-Kutta is stable up to a rate times a step of 2.78; the fastest mode need not be accurate.
_FASTEST = 1.5
_MOST_STEPS = 64
#: Samples of all loops in one call, so that a time limit is noticed and the arrays stay small.
_BATCH = 100_000


class Tapes:
    """A law whose constants are the variables `holes`, as the surrogate runs it."""

    def __init__(
        self, problem: Problem, law: Law, holes: tuple[str, ...], resting: Mapping[str, Expr]
    ) -> None:
        """`resting` has a guess at each memory's value at rest. The law must be linear in the others."""
        self.memories = len(law.memory)
        self.variables = ("t", *problem.measured, *law.memory, *problem.commands)
        tape = partial(real_tape, variables=(*self.variables, *holes))

        def step(inputs: Mapping[str, Expr]) -> list[Expr]:
            return [*inputs.values(), *(substitute(kept.next, inputs) for kept in law.memory.values())]

        self.start = tape([kept.start for kept in law.memory.values()])
        self.resting = tape([resting.get(key, kept.start) for key, kept in law.memory.items()])
        self.unclipped = tape(step(law.inputs))
        self._step = tape([*step(problem.clipped(law).inputs), *law.inputs.values()])
        code = self._step.code
        self._registers = np.flatnonzero((code[:, 0] == VAR) & (code[:, 1] >= len(self.variables)))
        self._holes = code[self._registers, 1] - len(self.variables)
        code[self._registers] = CONST, 0, 0

    def machine(self, points: Floats) -> batch.Machine:
        """Loaded with (variables + holes, loops) points."""
        machine = batch.load(self._step, len(self.variables), points.shape[1])
        machine.variables[:] = points[: len(self.variables)]
        machine.registers[self._registers] = points[len(self.variables) + self._holes]
        return machine


@dataclass(frozen=True, eq=False)
class Usage:
    """Of some candidates in some scenarios."""

    #: (candidates, scenarios, clauses * SPELLS + 1). The last is the usage of the time to forget a change.
    pieces: Floats
    #: (candidates,): what else speaks against each, in the units of a usage.
    burden: Floats


@dataclass(eq=False)
class Surrogate:
    plant: StandIn
    operation: Operation
    timing: Pace
    scenarios: Corners
    #: (conditions,): each one's margin at rest, which is the unit of its usage.
    bands: Floats
    #: (inputs,): half the range of each, or where there is none, about as much as the rests differ.
    spans: Floats
    model: tubes.TubeModel
    caution: tubes.Caution = field(default_factory=tubes.Caution)
    #: (scenarios, pieces): what `calibration` adds to each usage.
    offsets: Floats | None = None
    #: Samples of single loops so far. It repeats from run to run, unlike the time.
    work: int = 0

    @staticmethod
    def of(plant: StandIn, rng: np.random.Generator) -> Surrogate:
        operation, timing = Operation.of(plant), Pace.of(plant)
        runs = scenarios(plant, operation, timing, rng)
        rests = runs.last[plant.inputs]
        spans = np.maximum(np.ptp(rests, axis=1), plant.sizes[plant.inputs])
        spans = np.where(np.isfinite(plant.limits.radius), plant.limits.radius, spans)
        bands = _bands(plant, runs)
        return Surrogate(
            plant, operation, timing, runs, bands, spans, tubes.TubeModel.of(plant, runs, timing, bands)
        )

    def usage(self, law: Tapes, candidates: Floats, chosen: Ints) -> Usage:
        """For each row of constants, in the `chosen` scenarios."""
        size = max(_BATCH // (len(chosen) * self.timing.samples), 1)
        runs, model = self.scenarios[chosen], self.model[chosen]
        with np.errstate(all="ignore"):
            parts = [
                self._usage(law, candidates[i : i + size], runs, model)
                for i in range(0, len(candidates), size)
            ]
        pieces, burden = map(np.concatenate, zip(*parts, strict=True))
        return Usage(pieces if self.offsets is None else pieces + self.offsets[chosen], burden)

    def by_condition(self, pieces: Floats) -> Floats:
        """(conditions,): the greatest of a law's (scenarios, pieces) usages that each has a part in."""
        goals, worst = self.plant.goals, pieces[:, :-1].max(axis=0).reshape(-1, SPELLS).max(axis=1)
        parts = [
            [atom in set(atoms_of(clause.formula)) for clause in goals.clauses] for atom in goals.conditions
        ]
        return np.where(parts, worst, -RUINED).max(axis=1)

    def _usage(
        self, law: Tapes, candidates: Floats, runs: Corners, model: tubes.TubeModel
    ) -> tuple[Floats, Floats]:
        deadline.check()
        plant, shape = self.plant, (len(candidates), len(runs))
        self.work += math.prod(shape) * self.timing.samples
        first, last = (self._law_points(law, candidates, points) for points in (runs.first, runs.last))
        values = self._begin(law, first, runs, model)
        held = values[plant.inputs]
        margins, demands = self._run(law, first, values, runs)
        loop = tubes.LinearLoop.of(model, model.last, self._slopes(law, last, shape))
        tube = tubes.LinearTube.of(plant, model, loop, runs, self.caution, (held, demands), self.spans)
        margins = margins.reshape(len(margins), SPELLS, -1, *shape)
        margins *= (1 / self.bands)[:, None, None, None, None]
        _narrow(margins, tube.widths, runs.starts)
        pieces = np.concatenate([1 - self._clauses(margins, runs), loop.slowness(self.timing, plant)[None]])
        pieces = np.nan_to_num(pieces, nan=np.inf, posinf=np.inf, neginf=-np.inf).transpose(1, 2, 0)
        pieces = np.where(pieces > 2, 2 + 2 * np.log(pieces / 2), pieces).clip(-RUINED, RUINED)
        burden = _JITTER * tube.jitter.clip(0, 1).mean(axis=1) + _CLIPPING * tube.clipping.max(axis=1)
        return pieces, np.nan_to_num(burden, nan=1.0)

    def _law_points(self, law: Tapes, candidates: Floats, points: Floats) -> Floats:
        """The law's variables and constants at rest, for each candidate at each of the plant's points."""
        plant, count = self.plant, points.shape[1]
        signals = [
            points[:1],
            plant.readings(points),
            np.zeros((law.memories, count)),
            points[plant.commands],
        ]
        found = np.vstack(
            [np.tile(np.vstack(signals), len(candidates)), np.repeat(candidates.T, count, axis=1)]
        )
        found[self._memory(law)] = batch.outputs_at(law.resting, found)
        return found

    def _memory(self, law: Tapes) -> Ints:
        return 1 + len(self.plant.problem.measured) + np.arange(law.memories)

    def _slopes(self, law: Tapes, points: Floats, shape: tuple[int, int]) -> Floats:
        """(candidates, scenarios, inputs + memory, readings + memory + commands)."""
        count = len(law.variables)
        steps = np.zeros_like(points)
        steps[1:count] = 1e-5 * np.maximum(abs(points[1:count]), 1e-1)
        slopes = jacobian(partial(batch.outputs_at, law.unclipped), points, steps, central=False)
        return slopes[:, :, 1:count].reshape(*shape, slopes.shape[1], count - 1)

    def _begin(self, law: Tapes, first: Floats, runs: Corners, model: tubes.TubeModel) -> Floats:
        """The plant's variables, and in `first` the memory: as a run starts, or at the loop's own rest."""
        plant, memory, shape = self.plant, self._memory(law), (first.shape[1] // len(runs), len(runs))
        values, starts = np.tile(runs.first, shape[0]), np.tile(runs.starts, shape[0])
        unrest = batch.outputs_at(law.unclipped, first) - np.vstack([values[plant.inputs], first[memory]])
        loop = tubes.LinearLoop.of(model, model.first, self._slopes(law, first, shape))
        moved = np.where(starts, 0, loop.rest(unrest.T.reshape(*shape, -1)).reshape(len(starts), -1).T)
        values[plant.moving] += moved[: len(plant.moving)]
        first[0] = 0
        first[memory] = np.where(
            starts, batch.outputs_at(law.start, first), first[memory] + moved[len(plant.moving) :]
        )
        return values

    def _run(self, law: Tapes, first: Floats, values: Floats, runs: Corners) -> tuple[Floats, Floats]:
        plant, count, readings = self.plant, values.shape[1], len(self.plant.problem.measured)
        dynamics, sensors, conditions = [
            batch.load(tape, 0, count)._replace(variables=values)
            for tape in (plant.dynamics, plant.sensors, plant.conditions)
        ]
        commands = range(1 + readings + law.memories, len(law.variables))
        wiring = Connections(
            np.array(scheduled_rows(plant)),
            np.array([[0, *plant.commands], [0, *commands]]),
            1 + np.arange(readings),
            plant.noise.middle,
            self._memory(law),
            _held_shares(plant, float(self.model.last.speed.max())),
            plant.period,
        )
        margins = np.empty((len(self.bands), self.timing.samples, count))
        demands = np.empty((len(plant.inputs), self.timing.samples, count))
        schedule = np.ascontiguousarray(runs.schedule)
        run_loops(dynamics, sensors, conditions, law.machine(first), wiring, schedule, margins, demands)
        return margins, demands

    def _clauses(self, margins: Floats, runs: Corners) -> Floats:
        """(clauses * SPELLS, candidates, scenarios): the least margin in each spell."""
        goals, shape = self.plant.goals, margins.shape[-2:]
        signals = dict(zip(goals.conditions, margins.reshape(len(margins), -1, *shape), strict=True))
        signals |= zip(goals.gates, runs.gates[:, :, None], strict=True)
        least = [
            np.maximum(signal(clause.formula, signals, self.plant.period), waived[:, None])
            .reshape(SPELLS, -1, *shape)
            .min(axis=1)
            for clause, waived in zip(goals.clauses, runs.waived, strict=True)
        ]
        return np.concatenate(least)


def _narrow(margins: Floats, widths: Floats, starts: Flags) -> None:
    """Take the tube from (conditions, SPELLS, samples, candidates, scenarios) margins.

    No law can help a start that is near a bound, so in a run's first spell the margin there is the unit.
    """
    unit, along = margins[:, 0, :1] * 2, np.linspace(0, 1, margins.shape[2], endpoint=False)[:, None, None]
    growth = np.diff(widths, axis=1)[:, :, None]
    margins -= widths[:, :-1, None]
    margins[:, 1:] -= growth[:, 1:] * along
    margins[:, 0] -= growth[:, 0] * along**2  # an error in the input takes time to move the plant
    margins[:, 0] /= np.where(starts & (unit > 0), unit.clip(0.02, 1), 1)


def _bands(plant: StandIn, runs: Corners) -> Floats:
    """A condition that is false at rest has no band, and is measured against how far it moves."""
    resting = np.nan_to_num(batch.outputs_at(plant.conditions, runs.last))
    moved = abs(np.nan_to_num(batch.outputs_at(plant.conditions, runs.first))).max(axis=1)
    least, most = resting.min(axis=1), abs(resting).max(axis=1)
    bands = np.where(least > 0, np.maximum(least, 0.1 * most), 0.25 * np.maximum(most, moved))
    return np.where(bands > 0, bands, 1.0)


def _held_shares(plant: StandIn, speed: float) -> Floats:
    """The input arrives after the mean delay. A parabola with the same three moments stands for that jump."""
    steps = min(max(math.ceil(speed / _FASTEST), 1), _MOST_STEPS)
    d = np.clip(float(plant.problem.delay) / 2 / plant.period * steps - np.arange(steps), 0, 1)
    middle = 3 * d**2 - 2 * d**3
    return np.stack([6 * d - 9 * d**2 + 4 * d**3, middle, middle, 4 * d**3 - 3 * d**2], axis=1)
