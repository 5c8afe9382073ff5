"""The proximal half of an iteration, which ADMM and Chambolle-Pock share."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.halo import HaloField
from feuot.discretization.patches import Patches
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers import anchor, node_pass
from feuot.solvers.source_steps import FixedSource
from feuot.solvers.state import State
from feuot.solvers.time_bands import TimeBands


@dataclass(frozen=True)
class Measures:
    """Global sums of one iteration, all in units of the cost.

    Attributes:
        transport: ∫∫ μ |v|^p, and the congestion.
        source: (|Ω|/α) ∫ |f|^p.
        lagrangian: Their sum, corrected by the work of Φ on the continuity residual. Its error
            is of second order in the residuals.
        dual: Kantorovich's objective at Φ.
        fixed: The part of `source` that the masses alone fix.
        paths: `transport`, `source`, `lagrangian` and `dual` for each path, in its columns.
        continuity: The squared size of the last step in Φ.
        split: The squared distance of Φ's derivatives from the feasible (a, b).
        flags: Whether the caller's flags are set on any rank.
    """

    transport: float
    source: float
    lagrangian: float
    dual: float
    fixed: float
    paths: Floats
    continuity: float
    split: float
    flags: tuple[bool, bool]


class Splitting:
    """Given Φ, updates μ, m and f, and forms the residual of the continuity equation.

    Attributes:
        source_step: The proximal step in f; solvers replace it.
        anchor_penalty: For a barycenter; the solver sets it.
    """

    def __init__(
        self, problem: DiscreteProblem, patches: Patches, clock: Stopwatch, relaxation: float
    ) -> None:
        """Allocate all work space. Collective."""
        self._problem, self._clock, self._relaxation = problem, clock, relaxation
        self.source_step, self.anchor_penalty = FixedSource(problem), np.zeros(0)
        law = problem.model.source
        self._model = node_pass.Rates(
            law.local_rate, law.growth_rate, problem.model.congestion, problem.even_potential[None]
        )
        time, size = problem.time, problem.space.size
        self._patches = patches.arrays
        self._values, self._flows = (HaloField(patches.halo, time.width) for _ in range(2))
        self._rates = aligned_zeros(size, time.width)
        self._scratch = aligned_zeros(int(np.diff(patches.edge_start).max(initial=0)), 4 * LANES)
        self._bands = TimeBands(problem.solver_time)
        # One buffer, so that an iteration needs a single reduction.
        cuts = np.cumsum([node_pass.SUMS * time.width, len(time.nodes), len(time.shares)])
        self._totals = np.zeros(cuts[-1] + 5)
        sums, self._integrals, self._data, self._scalars = np.split(self._totals, cuts)
        self._sums = sums.reshape(node_pass.SUMS, time.width)

    def __call__(self, state: State, step_size: float, flags: tuple[bool, bool]) -> Measures:
        """One proximal step. Collective.

        Args:
            state: Updated in place.
            step_size: This rank's share of the last step's product with its residual.
            flags: Conditions that all ranks must learn of.
        """
        problem, potential = self._problem, state.potential
        space, time = problem.space, problem.time
        assert state.penalties is not None
        self._bands.to_slices(potential, self._values.owned, self._rates)
        self._sums.fill(0.0)
        self._flows.ghosts.fill(0.0)
        np.matmul(space.weights, potential, out=self._integrals)
        origin, pulled, apart = problem.loads[0], problem.loads[:1].T, 0.0
        if state.anchor is not None:
            origin, pulled, apart = anchor.project(
                problem, state, self.anchor_penalty, self._relaxation
            )
        count = len(time.leg.nodes)
        firsts, lasts = slice(0, None, count), slice(count - 1, None, count)
        self._data[:] = (
            np.einsum("ki,ik->k", problem.targets, potential[:, lasts])
            - origin @ potential[:, firsts]
        )
        self._scalars[:] = step_size, apart, origin.sum(), *flags
        self._clock.lap("time transforms")
        self._values.update_ghosts()
        self._clock.lap("exchange")
        node_pass.update_nodes(
            self._patches,
            space.weights,
            state.penalties,
            state.pointwise,
            self._values.array,
            self._rates,
            self._flows.array,
            self._sums,
            self._scratch,
            problem.model.kinetic.law,
            self._model,
            self._relaxation,
        )
        self._clock.lap("projection")
        self._flows.add_to_owners()
        space.comm.Allreduce(MPI.IN_PLACE, self._totals)
        self._clock.lap("exchange")

        mean = self._integrals / space.volume
        source, mismatch = self.source_step(state, mean)
        if state.residual is None:
            state.residual = np.zeros_like(potential)
        self._bands.to_nodes(self._flows.owned, self._rates, space.weights, source, state.residual)
        state.residual[:, firsts] -= pulled * time.shares
        state.residual[:, lasts] += problem.targets.T * time.shares
        measures = self._measure(state, time.value[: time.steps] @ mean, mismatch)
        self._clock.lap("time transforms")
        return measures

    def _measure(self, state: State, mean: Floats, mismatch: float) -> Measures:
        problem = self._problem
        model = self._problem.model
        time = self._problem.time
        volume = self._problem.space.volume
        action, pairing, split, made, _, crowd = map(time.by_leg, self._sums)
        step_size, apart, mass, *flags = self._scalars
        needed, offsets, least = problem.mean_sources, np.array([state.offset]), problem.least_costs
        if state.anchor is not None:
            needed, offsets = (np.array(problem.masses) - mass) / volume, problem.offsets
            least = volume * model.source.cost(needed)
        # The uniform part of the source, its work on Φ, and what the dual value loses to it.
        uniform = state.source * (not self._model.growth)
        source = volume * time.by_leg(model.source.cost(uniform))
        surplus = time.by_leg(uniform - np.repeat(needed, time.leg.steps))
        work = self._data - pairing - volume * (time.by_leg(uniform * mean) + offsets * surplus)
        lost = volume * time.by_leg(
            model.source.dual_term(mean + np.repeat(offsets, time.leg.steps))
        )
        if self._model.local:
            made = made - volume * self._model.local * time.by_leg(mean**2)
            work, lost = work - made, lost + made
        if self._model.growth:
            action, state.source = action - made, self._sums[node_pass.GROWN, : time.steps] / volume
            made, lost = made + problem.even_growth.deficit, lost - problem.even_growth.deficit
        transport, source = action + model.congestion * crowd, source + made
        dual = model.p * (self._data + volume * offsets * needed) - lost - model.congestion * crowd
        paths = np.array([transport, source, transport + source + model.p * work, dual])
        primal, made, lagrangian, bound, fixed = (np.vstack([paths, least]) @ time.shares).tolist()
        return Measures(
            primal,
            made,
            lagrangian,
            bound,
            fixed,
            paths=paths,
            continuity=abs(float(step_size)),
            split=abs(float(split @ time.shares + apart + volume * mismatch)),
            flags=(bool(flags[0]), bool(flags[1])),
        )
