"""The proximal half of an iteration, which ADMM and Chambolle-Pock share."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.halo import HaloField
from feuot.discretization.patches import Patches
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers import node_pass
from feuot.solvers.source_steps import FixedSource
from feuot.solvers.state import State
from feuot.solvers.time_bands import TimeBands


@dataclass(frozen=True)
class Measures:
    """Global sums of one iteration, all in units of the cost.

    Attributes:
        transport: ∫∫ μ |v|^p.
        source: (|Ω|/α) ∫ |f|^p.
        lagrangian: Their sum, corrected by the work of Φ on the continuity residual. Its error
            is of second order in the residuals.
        dual: Kantorovich's objective at Φ.
        continuity: The squared size of the last step in Φ.
        split: The squared distance of Φ's derivatives from the feasible (a, b).
        flags: Whether the caller's flags are set on any rank.
    """

    transport: float
    source: float
    lagrangian: float
    dual: float
    continuity: float
    split: float
    flags: tuple[bool, bool]


class Splitting:
    """Given Φ, updates μ, m and f, and forms the residual of the continuity equation.

    Attributes:
        source_step: The proximal step in f; solvers replace it.
    """

    def __init__(
        self, problem: DiscreteProblem, patches: Patches, clock: Stopwatch, relaxation: float
    ) -> None:
        """Allocate all work space. Collective."""
        self._problem, self._clock, self._relaxation = problem, clock, relaxation
        self.source_step = FixedSource(problem)
        time, size = problem.time, problem.space.size
        self._patches = patches.arrays
        self._values, self._flows = (HaloField(patches.halo, time.width) for _ in range(2))
        self._rates = aligned_zeros(size, time.width)
        self._scratch = aligned_zeros(int(np.diff(patches.edge_start).max(initial=0)), 4 * LANES)
        self._bands = TimeBands(time)
        # One buffer, so that an iteration needs a single reduction.
        cuts = np.cumsum([node_pass.SUMS * time.width, len(time.nodes)])
        self._totals = np.zeros(cuts[-1] + 4)
        sums, self._integrals, self._scalars = np.split(self._totals, cuts)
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
        data = problem.loads[1] @ potential[:, -1] - problem.loads[0] @ potential[:, 0]
        self._scalars[:] = data, step_size, *flags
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
        state.residual[:, 0] -= problem.loads[0]
        state.residual[:, -1] += problem.loads[1]
        measures = self._measure(state, time.value[: time.steps] @ mean, mismatch)
        self._clock.lap("time transforms")
        return measures

    def _measure(self, state: State, mean: Floats, mismatch: float) -> Measures:
        problem, p = self._problem, self._problem.model.p
        volume, weights = problem.space.volume, problem.time.weights[: problem.time.steps]
        transport, pairing, split = self._sums @ problem.time.weights
        data, step_size, *flags = self._scalars
        source = problem.source_cost(state.source)
        surplus = weights @ (state.source - problem.mean_source)
        work = data - pairing - volume * (weights @ (state.source * mean) + state.offset * surplus)
        dual = p * (data + volume * state.offset * problem.mean_source)
        dual -= volume * (weights @ problem.model.source.dual_term(mean + state.offset))
        return Measures(
            float(transport),
            source,
            float(transport + source + p * work),
            float(dual),
            abs(float(step_size)),
            abs(float(split + volume * mismatch)),
            (bool(flags[0]), bool(flags[1])),
        )
