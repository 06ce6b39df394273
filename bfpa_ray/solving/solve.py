"""Choosing a solver, and seeing that its answer is delivered whatever happens."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.capacity.shortage import warn_of_overloads
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.problem import Problem
from bfpa_ray.runtime.launch import Signals
from bfpa_ray.solving.solution import Solution
from bfpa_ray.solving.solver import Clock, Solver

log = logging.getLogger(__name__)


def solve_instances(
    problems: Sequence[Problem],
    options: SolveOptions,
    where: Where,
    clock: Clock,
    deliver: Callable[[list[Solution]], None] = lambda _: None,
) -> list[Solution]:
    """Of several, those that have no answer are left out with a warning. They share the time limit.

    No Ctrl-C comes between the search and the end of `deliver`.
    """
    solutions: list[Solution] = []
    with Signals() as signals:
        try:
            for done, problem in enumerate(problems):
                own_clock = Clock() if done else clock  # The first also pays for reading.
                own = _with_share_of_time(options, clock, own_clock, len(problems) - done)
                try:
                    _solve(_solver(problem, own, own_clock, signals), where, solutions)
                except (InputError, RunError) as error:
                    if done == len(problems) - 1 and not solutions:
                        raise
                    log.warning("%s", error)
                if signals.received:
                    break
            signals.may_interrupt = False
        except (KeyboardInterrupt, MemoryError) as error:
            signals.may_interrupt = False
            if not solutions:
                raise
            if isinstance(error, MemoryError):
                log.warning("Memory ran out. This is the best answer until then.")
        for solution in solutions:
            warn_of_overloads(solution.instance, solution.deliveries)
        deliver(solutions)
    return solutions


def _with_share_of_time(options: SolveOptions, clock: Clock, own_clock: Clock, sharers: int) -> SolveOptions:
    if options.time_limit is None:
        return options
    left = max(1e-3, options.time_limit - clock.seconds())
    return replace(options, time_limit=own_clock.seconds() + left / sharers)


def _solver(problem: Problem, options: SolveOptions, clock: Clock, signals: Signals) -> Solver:
    """The memetic search was made for plain problems whose costs need follow no map."""
    if not isinstance(problem, Instance):
        raise InputError(f"{problem.name}: solve is for facility location only. Use run for other problems.")
    if isinstance(problem, CapacitatedInstance):
        from bfpa_ray.solving.capacities.solver import BranchingSolver

        return BranchingSolver(problem, options, clock, signals)
    if problem.is_plain and (isinstance(problem.service, MatrixService) or problem.service.is_small()):
        from bfpa_ray.solving.by_memetic import MemeticSolver

        return MemeticSolver(problem, options, clock, signals)
    from bfpa_ray.solving.by_annealing import AnnealingSolver

    return AnnealingSolver(problem, options, clock, signals)


def _solve(solver: Solver, where: Where, solutions: list[Solution]) -> None:
    """Adds the answer in hand to `solutions`, even if it raises."""
    try:
        solver.solve(where)
    finally:
        if solver.has_answer():
            may_interrupt, solver.signals.may_interrupt = solver.signals.may_interrupt, False
            solutions.append(solver.solution())
            solver.signals.may_interrupt = may_interrupt
