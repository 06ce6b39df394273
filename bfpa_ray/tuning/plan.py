"""What a study is: its problems, space, budget and stages, checked before anything runs."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from bfpa_ray.algorithms.island_options import algorithms_in
from bfpa_ray.algorithms.registry import BUILT_IN, definition_of, name_in
from bfpa_ray.algorithms.resolving import make_setup
from bfpa_ray.algorithms.settings import LONG_TOLERATED, Settings, applies, with_values
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.cell import problem_key, settings_json
from bfpa_ray.experiment.grid import Grid
from bfpa_ray.experiment.options import Repetition
from bfpa_ray.experiment.space import Dimension, Space
from bfpa_ray.problems.problem import Problem
from bfpa_ray.tuning.options import StudyOptions, parse_study_space
from bfpa_ray.values import amount

_LEAST_PAIRS = 10  # Fewer paired runs cannot show that a trial is hopeless.
_STAGE_GROWTH = 3
_DEFAULT_MOVES = 100_000


class StudyPlan:
    def __init__(
        self,
        problems: Sequence[Problem],
        held_out: Sequence[Problem],
        base: Settings,
        repetition: Repetition,
        options: StudyOptions,
    ) -> None:
        if not problems:
            raise InputError("There are no instances to tune on.")
        self.problems, self.held_out, self.repetition, self.options = problems, held_out, repetition, options
        self.space = _space_of(options, base)
        self.algorithms = {base.algorithm}.union(*(one.choices for one in self.space if one.name == "algorithm"))
        unlike = (text for one in self.space if one.name == "island_settings" for text in one.choices)
        self._of_islands = algorithms_in([base.island_settings, *unlike])
        self.base = self._with_equal_budget(base)
        self.grid_size = math.prod(len(dimension.grid()) for dimension in self.space)
        self.trials = min(options.trials, self.grid_size + 1) if options.sampler == "grid" else options.trials
        self.stages = _stages(repetition.replicates, len(problems)) if options.prune else [range(repetition.replicates)]
        self._check()

    def settings(self, sampled: Mapping[str, Any]) -> Settings:
        """Return the base setting, with what a trial has drawn."""
        drawn = {one.name: one.setting(sampled[one.name]) for one in self.space if one.name in sampled}
        return with_values(self.base, drawn)

    def base_point(self) -> dict[str, Any]:
        """Find where the base setting lies in the space, along the dimensions that can express it."""
        point = {one.name: one.sampled(getattr(self.base, one.name, None)) for one in self.space}
        return {name: value for name, value in point.items() if value is not None}

    def ranges(self) -> list[Dimension]:
        return [dimension for dimension in self.space if not dimension.choices]

    def all_algorithms(self) -> set[str]:
        """Collect the study's algorithms, with those that only some islands have."""
        return self.algorithms | self._of_islands

    def pilot(self, problem: Problem) -> Settings:
        """Return the setting whose best result stands in for a best-known value."""
        for name, definition in BUILT_IN.items():
            if definition.pilot is not None and definition.needs in problem.offers:
                return Settings(algorithm=name, **definition.pilot)
        return self.base

    def identity(self) -> dict[str, Any]:
        """Return what a study must share with a stored one to carry it on."""
        fixed = {name: getattr(self.options, name) for name in ("objective", "in_flight", "prune")}
        sampler = self.options.sampler
        described = {
            "sampler": sampler if isinstance(sampler, str) else type(sampler).__name__,
            "space": {one.name: asdict(one) for one in self.space},
            "base setting": json.loads(settings_json(self.base)),
            "instances": [problem_key(problem) for problem in self.problems],
            "best-known values": [problem.goal and problem.goal.value for problem in self.problems],
            "replicates": self.repetition.replicates,
            "seed": self.repetition.seed,
        }
        return json.loads(json.dumps(fixed | described))

    def _with_equal_budget(self, base: Settings) -> Settings:
        """Give every trial the same budget. Iterations are a fair budget only while every iteration costs the same."""
        if base.time_limit is not None or base.patience is not None:
            raise InputError(
                "A study needs one repeatable budget: iterations, evaluations or moves; no time_limit or patience."
            )
        names, given = {dimension.name for dimension in self.space}, base.as_dict()
        if definition_of(base.algorithm).effort == "moves":
            # Its iterations cost whatever the local search makes them.
            if base.moves is None:
                given.update(iterations=None, moves=_DEFAULT_MOVES)
        elif names & {"pop_size", "islands", "island_settings"} or not all(
            definition_of(one).steady for one in self.all_algorithms()
        ):
            if base.evaluations is None and base.iterations is not None:
                total = amount(base.pop_size, 1) * base.islands * (base.iterations + 1)
                given["evaluations"] = f"{float(total)!r}n" if isinstance(base.pop_size, str) else int(total)
            given["iterations"] = None
        return Settings(**given)

    def _check(self) -> None:
        efforts = {definition_of(algorithm).effort: algorithm for algorithm in sorted(self.algorithms)}
        if len(efforts) > 1:
            units = " and ".join(f"{name_in(algorithm)}'s in {effort}" for effort, algorithm in efforts.items())
            raise InputError(f"space.algorithm: a study has one unit of effort, but it would have {units}.")
        if self.options.sampler == "cmaes" and len(self.ranges()) < 2:
            raise InputError("sampler: cmaes needs two or more ranges in the space. Use tpe.")
        for problem in self.held_out:
            if any(problem.equals(other) for other in self.problems):
                raise InputError(f"{problem.name}: is among both the instances and the test_instances.")
        if isinstance(self.base.target, float) and len(self.problems) + len(self.held_out) > 1:
            raise InputError("target is one cost, but the study has several instances. Leave it out.")
        corners: list[dict[str, Any]] = [{}]
        for dimension in self.space:
            if not any(applies(dimension.name, algorithm) for algorithm in self.algorithms):
                raise InputError(f"space.{dimension.name}: {name_in(self.base.algorithm)} has no such setting.")
            if dimension.name in ("algorithm", "pop_size", "islands", "migrants", "topology", "island_settings"):
                corners = [corner | {dimension.name: end} for corner in corners for end in dimension.ends()]
        for corner in [{}, *corners]:
            for problem in (*self.problems, *self.held_out):
                make_setup(with_values(self.base, corner), problem)


def with_choices(options: StudyOptions, grid: Grid) -> StudyOptions:
    """Add to the space each setting for which the grid has several values."""
    lists, base = {name: values for name, values in grid.axes.items() if len(values) > 1}, grid[0]
    if not lists:
        return options
    for name in sorted(grid.axes.keys() - lists.keys() - LONG_TOLERATED):
        if not applies(name, base.algorithm):
            raise InputError(f"{name} is not a setting of the first algorithm, which is the base. Put its own first.")
    given = (one for one in _space_of(options, base) if one.name not in lists)
    return replace(options, space=(*given, *parse_study_space(lists, [base.algorithm])))


def _space_of(options: StudyOptions, base: Settings) -> Space:
    definition = definition_of(base.algorithm)
    if not options.space and not definition.default_space():
        raise InputError(
            f"{definition.name}: has no Parameter with a range to search. Give one a range, or give a space."
        )
    return parse_study_space(options.space or definition.default_space(), [base.algorithm])


def _stages(replicates: int, problems: int) -> list[range]:
    """Split the replicates in growing groups, after each of which a trial may be pruned."""
    ends = [replicates]
    while (smaller := ends[0] // _STAGE_GROWTH) * problems >= _LEAST_PAIRS:
        ends.insert(0, smaller)
    return [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]
