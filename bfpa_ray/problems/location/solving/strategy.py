"""Which heuristics and which relaxation an instance gets, and how they share the work of a stage."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.interfaces import ALLOCATION, NEIGHBOURHOOD
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.problems.location.solving.heuristics.annealing import AnnealingTurns
from bfpa_ray.problems.location.solving.heuristics.assignment import CheapestAssigner, FlowAssigner
from bfpa_ray.problems.location.solving.heuristics.memetic import MemeticTurns, improve_elite
from bfpa_ray.problems.location.solving.heuristics.regions import Regions
from bfpa_ray.problems.location.solving.mip.proof import prove
from bfpa_ray.problems.location.solving.parallel import Context, Runner
from bfpa_ray.problems.location.solving.relaxations.capacitated import CapacitatedRelaxation
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Lagrangian
from bfpa_ray.problems.location.solving.relaxations.matrix import MatrixRelaxation
from bfpa_ray.problems.location.solving.relaxations.spatial import SpatialRelaxation
from bfpa_ray.problems.location.solving.relaxations.uncapacitated import Uncapacitated
from bfpa_ray.problems.location.solving.tree import Tree

_FIRST_WORK = 0.02
_LATE_WORK = 8 * _FIRST_WORK  # Small instances are over before such a stage, and need not compile or start more.
_TRIAL_WORK = 0.25
_FAST_NARROWING = 0.15
_LEAST_SHARE = 1 / 32
_ROOT_SHARE = 0.4  # Of the time left, at most, in one turn.
_FEW_SITES = 50
_REGION_SHARE = 3.0
_MEMETIC_SHARE_IF_SINGLE = 0.2
_SMALL_MODEL_LINKS = 2000
_SMALL_MODEL_SECONDS = 3.0


class Strategy(NamedTuple):
    relaxation: Lagrangian
    begin: Callable[[], None]  # Finds a first plan, if it can.
    turns: Sequence[Callable[[float], None]]  # Each is given the work of the stage.
    first_work: float
    patience: Callable[[], float]  # The work of a stage that counts as stagnation, if it gains nothing.
    dearest: float = 0.0  # The greatest number in the heuristics' sums.


def strategy_for(instance: Instance, context: Context, known_cost: float = math.inf) -> Strategy:
    """Assemble the parts. With the cost of a known plan, they leave aside all costs that are far above it."""
    if isinstance(instance, CapacitatedInstance):
        return _with_capacities(instance if known_cost == math.inf else instance.to_lay_out(known_cost), context)
    if instance.is_plain and instance.service.holds_every_pair():
        return _plain(instance, context)
    return _by_annealing(instance.to_lay_out(known_cost), context)


def _plain(instance: Instance, context: Context) -> Strategy:
    incumbent = context.incumbent
    sites = instance.n_bits
    incumbent.is_whole = all_whole(instance.fixed_costs, *instance.service_costs)
    memetic = MemeticTurns(Runner(instance, NEIGHBOURHOOD, incumbent.offer, context))
    relaxation = MatrixRelaxation(instance, incumbent, CheapestAssigner(instance, incumbent))
    proving = _Proving(relaxation, context)
    iteration = memetic.work_an_iteration

    def begin() -> None:
        memetic.begin()
        proving.tree.climb_root(0.0)  # So that there is a bound, however short the time.

    def patience() -> float:
        """Allow more for many sites or a wide gap. A time limit adds nothing, as this search seldom gains late."""
        gap = 1 - incumbent.bound / incumbent.cost
        return max(16 * iteration, _TRIAL_WORK, sites / 400 + gap * min(10, sites / 10))

    return Strategy(relaxation, begin, [proving.take_turn, memetic.take_turn], max(_FIRST_WORK, iteration), patience)


def _by_annealing(instance: Instance, context: Context) -> Strategy:
    incumbent = context.incumbent
    assigner = CheapestAssigner(instance, context.incumbent)
    runner = Runner(instance, ALLOCATION, incumbent.offer, context)
    annealing = AnnealingTurns(runner)
    layout = runner.tables
    incumbent.is_whole = layout.is_whole
    if instance.service.holds_every_pair():
        relaxation: Uncapacitated = MatrixRelaxation(instance, incumbent, assigner)
    else:
        relaxation = SpatialRelaxation(instance, layout, incumbent, assigner)
    longest = max(_TRIAL_WORK, (2000 + 20 * instance.n_bits) * annealing.work_a_sweep)
    patience = longest if context.rule.uses_its_time else min(longest, 3.0)
    turns = [_Proving(relaxation, context).take_turn, annealing.take_turn]
    return Strategy(relaxation, annealing.begin, turns, annealing.first_work, lambda: patience, layout.rules.penalty)


class _Proving:
    """The tree without capacities. After a trial, its share of a stage follows how fast it closes the gap."""

    def __init__(self, relaxation: Uncapacitated, context: Context) -> None:
        self._relaxation = relaxation
        self._incumbent = context.incumbent
        self._rule = context.rule
        self.tree = Tree(relaxation, self._incumbent, self._rule.is_met)
        self._share = _LEAST_SHARE

    def take_turn(self, work: float) -> None:
        incumbent = self._incumbent
        if self._relaxation.is_root_stale():
            self.tree = Tree(self._relaxation, incumbent, self._rule.is_met)
        if incumbent.plan:
            reserve = (1 - _ROOT_SHARE) * self._rule.seconds_left()
            self.tree.climb_root(max(2 * work, _TRIAL_WORK), lambda: self._rule.seconds_left() < reserve)
            before = incumbent.bound
            self.tree.branch(max(work, _FIRST_WORK) if work < _TRIAL_WORK else work * self._share)
            narrowing = (incumbent.bound - before) / (incumbent.cost - before) if incumbent.bound > before else 0.0
            self._share = min(1.0, max(_LEAST_SHARE, narrowing / _FAST_NARROWING))


def _with_capacities(instance: CapacitatedInstance, context: Context) -> Strategy:
    incumbent, rule, seed, *_ = context
    graph = instance.graph
    incumbent.cost = incumbent.cost if incumbent.plan else graph.penalty
    incumbent.is_whole = graph.is_single and all_whole(graph.fixed, graph.cost[graph.site < len(graph.fixed)])

    def true_cost(plan: Plan) -> float:
        return instance.cost_of(instance.candidates[plan.sites], instance.deliveries_of(plan))

    assigner = FlowAssigner(graph, incumbent, seed, rule.is_met, true_cost)
    runner = Runner(instance, NEIGHBOURHOOD, assigner.adopt, context)
    relaxation = CapacitatedRelaxation(graph, incumbent, assigner)
    tree = Tree(relaxation, incumbent, rule.is_met)
    regions = Regions(assigner, relaxation, seed, rule.is_met)

    def share() -> float:
        """Give the whole's share of a stage. The more sites are open, the less it gains beside the regions."""
        return min(1.0, _FEW_SITES / len(incumbent.sites)) if incumbent.plan and graph.is_single else 1.0

    def begin() -> None:
        tree.climb_root()
        assigner.race(_FIRST_WORK)
        if not incumbent.plan:
            assigner.try_the_largest_sites()

    def assign(work: float) -> None:
        assigner.race(share() * work)
        regions.improve(_REGION_SHARE * work)

    def breed(work: float) -> None:
        if work >= _LATE_WORK and not tree.is_exhausted():
            improve_elite(runner, assigner.elite, work * (share() * _MEMETIC_SHARE_IF_SINGLE if graph.is_single else 1))

    def prove_if_small(work: float) -> None:
        if work == _LATE_WORK:
            seconds = min(_SMALL_MODEL_SECONDS, rule.seconds_left() / 4)
            prove(instance, relaxation, incumbent, seconds, rule.is_met, _SMALL_MODEL_LINKS)

    def patience() -> float:
        is_spent = tree.is_exhausted() and assigner.halving.is_empty()
        return _LATE_WORK if is_spent else math.inf if rule.uses_its_time else 2.0

    turns = [lambda work: tree.branch(share() * work), *([assign] if graph.is_single else []), breed, prove_if_small]
    return Strategy(relaxation, begin, turns, _FIRST_WORK, patience, graph.penalty)
