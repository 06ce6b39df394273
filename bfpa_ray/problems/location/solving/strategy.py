"""Which heuristics and which relaxation an instance gets, and how they share the work of a stage.

The search goes in *stages*, each with twice the work of the last, and in a stage every part takes a *turn*. *Work* is a
length of time in seconds, as it is estimated from counts of operations, so that every machine decides alike.

The *tree* is a branch and bound on a Lagrangian relaxation, and to *climb* its root is to raise the bound there. An
*assigner* makes a plan of a set of sites. A *sweep* of annealing tries a move at every site.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.interfaces import ALLOCATION, NEIGHBOURHOOD
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.problems.location.solving.context import SolveContext
from bfpa_ray.problems.location.solving.heuristics.annealing import AnnealingSearch
from bfpa_ray.problems.location.solving.heuristics.assignment import CheapestAssigner, FlowAssigner
from bfpa_ray.problems.location.solving.heuristics.memetic import MemeticSearch, improve_elite
from bfpa_ray.problems.location.solving.heuristics.regions import RegionSearch
from bfpa_ray.problems.location.solving.mip.proof import prove_with_highs
from bfpa_ray.problems.location.solving.parallel import HeuristicRunner
from bfpa_ray.problems.location.solving.relaxations.capacitated import CapacitatedRelaxation
from bfpa_ray.problems.location.solving.relaxations.lagrangian import LagrangianRelaxation
from bfpa_ray.problems.location.solving.relaxations.matrix import MatrixRelaxation
from bfpa_ray.problems.location.solving.relaxations.spatial import SpatialRelaxation
from bfpa_ray.problems.location.solving.relaxations.uncapacitated import UncapacitatedRelaxation
from bfpa_ray.problems.location.solving.tree import Tree

_FIRST_WORK = 0.02
_LATE_WORK = 8 * _FIRST_WORK  # Small instances are over before such a stage, and need not compile or start more.
_PROBATION_WORK = 0.25  # In stages with less, the tree gets a full share whatever it achieves.

# Without capacities.
_FAST_NARROWING = 0.15  # A tree that closes this share of the gap in a turn keeps its full share.
_LEAST_TREE_SHARE = 1 / 32
_ROOT_SHARE = 0.4  # Of the time left, at most, in one turn.
_ANNEALING_PATIENCE = 3.0  # In work. At most, unless there is a time limit.

# With capacities.
_FEW_SITES = 50  # With more open ones and single sourcing, searches of the whole instance get less work.
_REGION_SHARE = 3.0  # Times the work of the stage.
_MEMETIC_SHARE_IF_SINGLE = 0.2
_SMALL_MODEL_LINKS = 2000
_SMALL_MODEL_SECONDS = 3.0
_CAPACITATED_PATIENCE = 2.0  # In work.

Turn = Callable[[float], None]  # It is given the work of the stage.


class Strategy(ABC):
    """The parts that search one instance, and the stages in which they take turns.

    Attributes:
        relaxation: Gives the bounds, and reduces the instance for HiGHS.
        next_work: The work of the next stage.
        largest_cost: The greatest number in the heuristics' sums, or 0 if large costs do them no harm.
    """

    relaxation: LagrangianRelaxation
    next_work: float
    largest_cost = 0.0

    def __init__(self, context: SolveContext) -> None:
        self._incumbent = context.incumbent
        self._rule = context.rule

    @abstractmethod
    def begin(self) -> None:
        """Find a first plan, if that can be done quickly."""

    @abstractmethod
    def patience(self) -> float:
        """Give the work of a stage that counts as stagnation, if it gains nothing."""

    @abstractmethod
    def _turns(self) -> Sequence[Turn]:
        """List the turns of a stage, in their order."""

    def run_stage(self) -> None:
        """Give each part its turn, until the stopping rule is met. The next stage has twice the work."""
        for take_turn in self._turns():
            if not self._rule.is_met():
                take_turn(self.next_work)
        self.next_work *= 2


def strategy_for(instance: Instance, context: SolveContext, known_cost: float = math.inf) -> Strategy:
    """Assemble the parts. With the cost of a known plan, they leave aside all costs that are far above it."""
    if isinstance(instance, CapacitatedInstance):
        return _CapacitatedStrategy(
            instance if known_cost == math.inf else instance.without_matrix(known_cost), context
        )
    if instance.is_plain and instance.service.can_afford_matrix():
        return _MemeticStrategy(instance, context)
    return _AnnealingStrategy(instance.without_matrix(known_cost), context)


class _MemeticStrategy(Strategy):
    """For a matrix of costs with no capacities, number of sites or radius: the tree and the memetic algorithm."""

    def __init__(self, instance: Instance, context: SolveContext) -> None:
        super().__init__(context)
        incumbent = context.incumbent
        incumbent.is_whole = all_whole(instance.fixed_costs, *instance.service_costs)
        self._n_sites = instance.n_bits
        self._memetic = MemeticSearch(HeuristicRunner(instance, NEIGHBOURHOOD, incumbent.offer, context))
        self.relaxation = MatrixRelaxation(instance, incumbent, CheapestAssigner(instance, incumbent))
        self._tree = _AdaptiveTree(self.relaxation, context)
        self.next_work = max(_FIRST_WORK, self._memetic.work_per_iteration)

    def begin(self) -> None:
        self._memetic.begin()
        self._tree.begin()

    def patience(self) -> float:
        """Allow more for many sites or a wide gap. A time limit adds nothing, as this search seldom gains late."""
        gap = 1 - self._incumbent.bound / self._incumbent.cost
        for_size_and_gap = self._n_sites / 400 + gap * min(10, self._n_sites / 10)
        return max(16 * self._memetic.work_per_iteration, _PROBATION_WORK, for_size_and_gap)

    def _turns(self) -> Sequence[Turn]:
        return [self._tree.take_turn, self._memetic.take_turn]


class _AnnealingStrategy(Strategy):
    """For a number of sites, coverage and maps that are too large for a matrix: the tree and simulated annealing."""

    def __init__(self, instance: Instance, context: SolveContext) -> None:
        super().__init__(context)
        incumbent = context.incumbent
        runner = HeuristicRunner(instance, ALLOCATION, incumbent.offer, context)
        layout = runner.tables  # The instance as the kernels hold it.
        incumbent.is_whole = layout.is_whole  # Whether every plan costs a whole number.
        self._n_sites = instance.n_bits
        self._annealing = AnnealingSearch(runner)
        assigner = CheapestAssigner(instance, incumbent)
        if instance.service.can_afford_matrix():
            self.relaxation = MatrixRelaxation(instance, incumbent, assigner)
        else:
            self.relaxation = SpatialRelaxation(instance, layout, incumbent, assigner)
        self._tree = _AdaptiveTree(self.relaxation, context)
        self.next_work = self._annealing.first_work
        self.largest_cost = layout.rules.penalty  # More than an optimal plan costs.

    def begin(self) -> None:
        self._annealing.begin()

    def patience(self) -> float:
        sweeps = 2000 + 20 * self._n_sites
        patience = max(_PROBATION_WORK, sweeps * self._annealing.work_per_sweep)
        return patience if self._rule.uses_its_time else min(patience, _ANNEALING_PATIENCE)

    def _turns(self) -> Sequence[Turn]:
        return [self._tree.take_turn, self._annealing.take_turn]


class _AdaptiveTree:
    """The tree without capacities. Past the shortest stages, its share of each follows how fast it closes the gap."""

    def __init__(self, relaxation: UncapacitatedRelaxation, context: SolveContext) -> None:
        self._relaxation = relaxation
        self._incumbent = context.incumbent
        self._rule = context.rule
        self._tree = Tree(relaxation, self._incumbent, self._rule.is_met)
        self._share = _LEAST_TREE_SHARE

    def begin(self) -> None:
        """Take a first step at the root, so that there is a bound however short the time."""
        self._tree.climb_root(work=0.0)

    def take_turn(self, work: float) -> None:
        incumbent = self._incumbent
        if self._relaxation.is_root_stale():
            self._tree = Tree(self._relaxation, incumbent, self._rule.is_met)
        if not incumbent.plan:
            return
        reserve = (1 - _ROOT_SHARE) * self._rule.seconds_left()
        self._tree.climb_root(max(2 * work, _PROBATION_WORK), should_pause=lambda: self._rule.seconds_left() < reserve)

        bound_before = incumbent.bound
        is_on_probation = work < _PROBATION_WORK
        self._tree.branch(max(work, _FIRST_WORK) if is_on_probation else work * self._share)
        rise = incumbent.bound - bound_before
        narrowing = rise / (incumbent.cost - bound_before) if rise > 0 else 0.0
        self._share = min(1.0, max(_LEAST_TREE_SHARE, narrowing / _FAST_NARROWING))


class _CapacitatedStrategy(Strategy):
    """For capacities: the tree, the memetic algorithm, and HiGHS if the model is small.

    With single sourcing, sets of sites also *race*: the more promising one is, the longer its customers' assignment is
    searched for. And the best plan is improved a region at a time.
    """

    def __init__(self, instance: CapacitatedInstance, context: SolveContext) -> None:
        super().__init__(context)
        graph = instance.graph
        incumbent = context.incumbent
        if not incumbent.plan:
            incumbent.cost = graph.penalty  # More than any feasible plan costs.
        is_real_link = graph.site < len(graph.fixed)  # The others lead to a dummy site, for unserved demand.
        incumbent.is_whole = graph.is_single and all_whole(graph.fixed, graph.cost[is_real_link])

        def true_cost(plan: Plan) -> float:
            return instance.cost_of(instance.candidates[plan.sites], instance.deliveries_of(plan))

        should_stop = context.rule.is_met
        self._instance = instance
        self._is_single = graph.is_single
        self._assigner = FlowAssigner(graph, incumbent, context.seed, should_stop, true_cost)
        self._runner = HeuristicRunner(instance, NEIGHBOURHOOD, self._assigner.adopt, context)
        self.relaxation = CapacitatedRelaxation(graph, incumbent, self._assigner)
        self._tree = Tree(self.relaxation, incumbent, should_stop)
        self._regions = RegionSearch(self._assigner, self.relaxation, context.seed, should_stop)
        self.next_work = _FIRST_WORK
        self.largest_cost = graph.penalty

    def begin(self) -> None:
        self._tree.climb_root()
        self._assigner.search_promising_sets(_FIRST_WORK)
        if not self._incumbent.plan:
            self._assigner.try_the_largest_sites()

    def patience(self) -> float:
        if self._tree.is_exhausted() and self._assigner.halving.is_empty():  # No set of sites is left in the race.
            return _LATE_WORK
        return math.inf if self._rule.uses_its_time else _CAPACITATED_PATIENCE

    def _turns(self) -> Sequence[Turn]:
        if self._is_single:
            return [self._branch, self._assign, self._run_memetic, self._prove_if_small]
        return [self._branch, self._run_memetic, self._prove_if_small]

    def _global_share(self) -> float:
        """Give the share of a stage for each search of the whole instance.

        The more sites are open, the less such a search gains beside that of regions.
        """
        if self._incumbent.plan and self._is_single:
            return min(1.0, _FEW_SITES / len(self._incumbent.sites))
        return 1.0

    def _branch(self, work: float) -> None:
        self._tree.branch(self._global_share() * work)

    def _assign(self, work: float) -> None:
        self._assigner.search_promising_sets(self._global_share() * work)
        self._regions.improve(_REGION_SHARE * work)

    def _run_memetic(self, work: float) -> None:
        if work >= _LATE_WORK and not self._tree.is_exhausted():
            share = self._global_share() * _MEMETIC_SHARE_IF_SINGLE if self._is_single else 1.0
            # The elite are the best sets of sites so far.
            improve_elite(self._runner, self._assigner.elite, work * share)

    def _prove_if_small(self, work: float) -> None:
        if work == _LATE_WORK:  # So HiGHS gets one try.
            seconds = min(_SMALL_MODEL_SECONDS, self._rule.seconds_left() / 4)
            prove_with_highs(
                self._instance, self.relaxation, self._incumbent, seconds, self._rule.is_met, _SMALL_MODEL_LINKS
            )
