"""Settings worked out for one problem, in the plain numbers that compiled code takes."""

import math
from typing import NamedTuple

from bfpa_ray.errors import InputError
from bfpa_ray.problems.instance import Instance
from bfpa_ray.problems.problem import Goal, Problem
from bfpa_ray.search.settings import Settings
from bfpa_ray.values import UNLIMITED, amount

MAX_POPULATION_BYTES = 4 * 1024**3


class Rule(NamedTuple):
    n_bits: int
    pop_size: int
    p: float
    xover_prob: float
    phi: float
    step_size: float  # Zero for no mutation.
    printed_schedule: bool
    iterations: int
    evaluations: int  # Of the whole run, as is `moves`.
    moves: int
    patience: int
    target: float  # A cost to minimise, tolerance included.
    islands: int
    tabu_depth: int
    tabu_tenure: int
    restart_after: int
    levy_scale: float
    sigmoid_range: float

    def planned_evaluations(self) -> int:
        return min(self.evaluations, (self.iterations + 1) * self.pop_size * self.islands)


def make_rule(settings: Settings, problem: Problem) -> Rule:
    n_bits = problem.n_bits
    mutates = settings.algorithm in ("bfpa", "memetic")
    rule = Rule(
        n_bits=n_bits,
        pop_size=max(2, math.ceil(amount(settings.pop_size, n_bits))),
        p=settings.p,
        xover_prob=settings.xover_prob,
        phi=settings.phi,
        step_size=step_size_in_bits(settings, n_bits) if mutates else 0.0,
        printed_schedule=settings.schedule == "eq9",
        iterations=UNLIMITED if settings.iterations is None else settings.iterations,
        evaluations=min(UNLIMITED, math.ceil(amount(settings.evaluations or UNLIMITED, n_bits))),
        moves=settings.moves or UNLIMITED,
        patience=settings.patience or UNLIMITED,
        target=_target(settings, problem),
        islands=settings.islands,
        tabu_depth=settings.tabu_depth or 0,
        tabu_tenure=settings.tabu_tenure or 1,
        restart_after=settings.restart_after or 0,
        levy_scale=settings.levy_scale or 0.0,
        sigmoid_range=settings.sigmoid_range or 0.0,
    )
    _check(rule, settings, problem)
    return rule


def step_size_in_bits(settings: Settings, n_bits: int) -> float:
    return min(float(amount(settings.step_size, n_bits)), float(n_bits))


def migrates(settings: Settings) -> bool:
    return settings.islands > 1 and settings.topology != "none" and settings.migrants > 0


def _target(settings: Settings, problem: Problem) -> float:
    if settings.target is None:
        return -math.inf
    goal = problem.goal if isinstance(settings.target, str) else Goal.exactly(settings.target)
    if goal is None:
        raise InputError(f"{problem.name}: no best-known value exists for these numbers. Give target a cost.")
    return (-goal.value if problem.maximize else goal.value) + goal.tolerance


def _check(rule: Rule, settings: Settings, problem: Problem) -> None:
    members = rule.pop_size * rule.islands
    bytes_each = rule.n_bits * (8 if settings.algorithm == "fpa" else 1 / 4) + 32
    if settings.algorithm == "memetic" and not isinstance(problem, Instance):
        cause = "the memetic algorithm is for facility location only. Use bfpa"
    elif migrates(settings) and settings.migrants >= rule.pop_size:
        cause = f"migrants is {settings.migrants}; it must be below the pop_size of {rule.pop_size}"
    elif rule.evaluations < members:
        cause = f"evaluations is {rule.evaluations}, fewer than the {members} of the initial population"
    elif members * bytes_each > MAX_POPULATION_BYTES:
        cause = f"{members:,} members are past the limit of {MAX_POPULATION_BYTES >> 30} GiB. Lower pop_size"
    else:
        return
    raise InputError(f"{problem.name}: {cause}.")
