"""The proximal half of an iteration, which ADMM and Chambolle-Pock share."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.halo import HaloField
from feuot.fem.patches import Patches
from feuot.fem.state import State
from feuot.models.fixed_ends import EndStep
from feuot.models.node_terms import NodeSums
from feuot.models.source import SourceStep
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers import node_pass
from feuot.solvers.time_bands import TimeBands


class Measures(NamedTuple):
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
        source_step: The model's step in f; the solver sets it.
        end_step: The model's step at the ends; the solver sets it.
    """

    def __init__(
        self, problem: DiscreteProblem, patches: Patches, clock: Stopwatch, relaxation: float
    ) -> None:
        """Allocate all work space. Collective.

        Args:
            problem: The discrete problem.
            patches: The gradient forms of the nodes.
            clock: Collects the time by phase.
            relaxation: ADMM's relaxation factor ρ.
        """
        self._problem, self._clock, self._relaxation = problem, clock, relaxation
        self.source_step, self.end_step = SourceStep(problem), EndStep(problem)
        self._terms = problem.model.node_terms(problem)
        time, size = problem.time, problem.space.size
        self._patches = patches.arrays
        self._values, self._flows = (HaloField(patches.halo, time.width) for _ in range(2))
        self._rates = aligned_zeros(size, time.width)
        self._scratch = aligned_zeros(int(np.diff(patches.edge_start).max(initial=0)), 4 * LANES)
        self._bands = TimeBands(problem.model.source.operator_time(problem))
        # One buffer, so that an iteration needs a single reduction.
        cuts = np.cumsum([len(NodeSums._fields) * time.width, len(time.nodes), len(time.shares)])
        self._totals = np.zeros(cuts[-1] + 5)
        sums, self._integrals, self._data, self._scalars = np.split(self._totals, cuts)
        self._sums = sums.reshape(-1, time.width)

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
        origin, pulled, apart = self.end_step(state)
        count = len(time.single_path.nodes)
        firsts, lasts = slice(0, None, count), slice(count - 1, None, count)
        at_the_ends = np.einsum("ki,ik->k", problem.targets, potential[:, lasts])
        self._data[:] = at_the_ends - origin @ potential[:, firsts]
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
            self._terms,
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
        """Combine the sums over all ranks into the three values of the cost and the residuals.

        Args:
            state: The iterate.
            mean: The spatial mean of Φ at the slices.
            mismatch: The squared distance of that mean from its split variable.
        """
        problem, sums = self._problem, NodeSums(*self._sums)
        model, time = problem.model, problem.time
        step_size, apart, mass, *flags = self._scalars
        due = self.end_step.mass_balance(state, mass)
        source = model.source.objective(problem, state, sums, mean, due)
        crowding = model.kinetic.crowding_cost(time.by_path(sums.crowding))
        transport = time.by_path(sums.action) - source.in_action + crowding
        work = self._data - time.by_path(sums.pairing) - source.work
        dual = model.p * self._data - source.dual - crowding
        paths = np.array([transport, source.cost, transport + source.cost + model.p * work, dual])
        weighted = np.vstack([paths, due.least_costs]) @ time.shares
        primal, made, lagrangian, bound, fixed = weighted.tolist()
        split = time.by_path(sums.split) @ time.shares + apart + problem.space.volume * mismatch
        residuals = abs(float(step_size)), abs(float(split))
        any_rank = flags[0] > 0, flags[1] > 0
        return Measures(primal, made, lagrangian, bound, fixed, paths, *residuals, any_rank)
