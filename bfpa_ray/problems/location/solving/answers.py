"""Solving some instances in turn, and seeing that their answers are delivered whatever happens."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from bfpa_ray.core.wording import spell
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

log = logging.getLogger(__name__)


def solve_instances(
    problems: Sequence[Problem],
    options: SolveOptions,
    resources: Resources,
    clock: Clock,
    deliver: Callable[[list[Solution]], None] = lambda _: None,
) -> list[Solution]:
    """Solve instances that share the time limit. Of several, those that have no plan are left out with a warning.

    If something fails, as when a proof cannot be saved, the answers in hand are delivered before that is raised.
    No Ctrl-C comes between the search and the end of `deliver`.

    Args:
        problems: The instances, which differ in their number of sites.
        options: Where the search starts, and when it stops.
        resources: The threads or the cluster to use.
        clock: It has run since before the instances were read, and the time limit is measured on it.
        deliver: Prints or writes the answers.
    """
    if options.start and len(problems) > 1:
        raise InputError(f"{spell('start')} is a plan for one number of sites. Give just that number, or leave it out.")
    solutions: list[Solution] = []
    failure: RunError | None = None
    n_left_out = 0
    with Signals() as signals:
        try:
            for done, problem in enumerate(problems):
                if not isinstance(problem, Instance):
                    raise InputError(
                        f"{problem.name}: solve is for facility location only. Use run for other problems."
                    )
                n_remaining = len(problems) - done
                instance_clock = Clock() if done else clock  # The first also pays for reading.
                instance_options = _with_share_of_time(options, clock, instance_clock, n_remaining)
                try:
                    _solve(Solver(problem, instance_options, resources, instance_clock, signals), solutions)
                except (Infeasible, NoPlanFound) as error:
                    if n_remaining == 1 and not solutions:
                        raise
                    log.warning("%s", error)
                    n_left_out += 1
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
        if signals.received and solutions and len(solutions) + n_left_out < len(problems):
            solutions[-1] = replace(solutions[-1], stop="interrupted")  # So callers see that the list is cut short.
        for solution in solutions:
            check_plan(solution.instance, solution.deliveries)
        deliver(solutions)
    if failure:
        raise failure
    return solutions


def _with_share_of_time(options: SolveOptions, clock: Clock, instance_clock: Clock, n_remaining: int) -> SolveOptions:
    """Give the next instance an equal share of the time that is left, as a limit on its own clock."""
    if options.time_limit is None:
        return options
    seconds_left = max(1e-3, options.time_limit - clock.seconds())
    return replace(options, time_limit=instance_clock.seconds() + seconds_left / n_remaining)


def _solve(solver: Solver, solutions: list[Solution]) -> None:
    """Run a solver, and add the answer in hand to `solutions` even if it raises."""
    incumbent = solver.incumbent
    stopping_rule = solver.rule
    try:
        solver.run()
    finally:
        if incumbent.plan:
            # A second Ctrl-C must not lose the answer.
            may_interrupt = stopping_rule.signals.may_interrupt
            stopping_rule.signals.may_interrupt = False
            solution = solution_of(
                solver.instance,
                incumbent.plan,
                incumbent.bound,
                stop=stopping_rule.reason() or "stagnation",
                seconds=stopping_rule.clock.seconds(),
                history=incumbent.history,
            )
            solutions.append(solution)
            stopping_rule.signals.may_interrupt = may_interrupt
