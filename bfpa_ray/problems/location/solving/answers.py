"""Solving some instances in turn, and seeing that their answers are delivered whatever happens."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.doubts.plans import check_plan
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plans.solution import Solution, solution_of
from bfpa_ray.problems.location.solving.feasibility import NoPlanFound
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.solve import Solver
from bfpa_ray.problems.location.solving.stopping import Clock
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.problem import Infeasible, Problem

log = logger(__name__)


def solve_instances(
    problems: Sequence[Problem],
    options: SolveOptions,
    resources: Resources,
    clock: Clock,
    deliver: Callable[[list[Solution]], None] = lambda _: None,
) -> list[Solution]:
    """Solve instances that share the time limit. Of several, those that have no plan are left out with a warning.

    If work fails, as when a proof cannot be saved, the answers in hand are delivered before that is raised.
    No Ctrl-C comes between the search and the end of `deliver`.
    """
    if options.start and len(problems) > 1:
        raise InputError("--start is a plan for one number of sites. Give just that number, or leave it out.")
    solutions: list[Solution] = []
    failure: RunError | None = None
    left_out = 0
    with Signals() as signals:
        try:
            for done, problem in enumerate(problems):
                if not isinstance(problem, Instance):
                    raise InputError(
                        f"{problem.name}: solve is for facility location only. Use run for other problems."
                    )
                own_clock = Clock() if done else clock  # The first also pays for reading.
                own = _with_share_of_time(options, clock, own_clock, len(problems) - done)
                try:
                    _solve(Solver(problem, own, resources, own_clock, signals), solutions)
                except (Infeasible, NoPlanFound) as error:
                    if done == len(problems) - 1 and not solutions:
                        raise
                    log.warning("%s", error)
                    left_out += 1
                except RunError as error:
                    failure = error
                    break
                if signals.received:
                    break
            signals.may_interrupt = False
        except (KeyboardInterrupt, MemoryError) as error:
            signals.may_interrupt = False
            if not solutions:
                raise
            if isinstance(error, MemoryError):
                log.warning("Memory ran out. This is the best answer until then.")
        if failure and not solutions:
            raise failure
        if signals.received and solutions and len(solutions) + left_out < len(problems):
            solutions[-1] = replace(solutions[-1], stop="interrupted")  # So callers see that the list is cut short.
        for solution in solutions:
            check_plan(solution.instance, solution.deliveries)
        deliver(solutions)
    if failure:
        raise failure
    return solutions


def _with_share_of_time(options: SolveOptions, clock: Clock, own_clock: Clock, sharers: int) -> SolveOptions:
    if options.time_limit is None:
        return options
    left = max(1e-3, options.time_limit - clock.seconds())
    return replace(options, time_limit=own_clock.seconds() + left / sharers)


def _solve(solver: Solver, solutions: list[Solution]) -> None:
    """Run a solver, and add the answer in hand to `solutions` even if it raises."""
    incumbent = solver.incumbent
    rule = solver.rule
    try:
        solver.run()
    finally:
        if incumbent.plan:
            may_interrupt = rule.signals.may_interrupt
            rule.signals.may_interrupt = False
            ending = rule.reason() or "stagnation", rule.clock.seconds(), incumbent.history
            solutions.append(solution_of(solver.instance, incumbent.plan, incumbent.bound, *ending))
            rule.signals.may_interrupt = may_interrupt
