"""What a study is: its problems, space, budget and stages, checked before anything runs.

A *dimension* is one setting of the space, with its range or choices. A trial gets its replicates in *stages*. A *race*
is one study for each of several algorithms, whose winners are then compared. A study's *final* gives its best trials
more runs to choose the winner, and its *verdict* judges that on fresh seeds.

A *sampled* value is as the sampler sees it: 0.1, where the setting has "0.1n". A trial's `reported` has its score at
each check for pruning. `in_flight` is how many trials may be under way at once, which changes what the sampler knows.
"""

import itertools
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from optuna.trial import TrialState

from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import problem_key, settings_json
from bfpa_ray.runner.experiment.equal_work import budget_option, unequal_work
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.experiment.rules import Rules
from bfpa_ray.runner.experiment.space import Dimension, Space, default_space
from bfpa_ray.search.algorithms.island_settings_option import algorithms_in
from bfpa_ray.search.algorithms.registry import BUILT_IN, definition_of, name_in
from bfpa_ray.search.algorithms.resolving import make_setup
from bfpa_ray.search.algorithms.settings import Settings, applies
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.budget import budget_in_words, with_equal_budget
from bfpa_ray.tuning.inheritance import Inheritance
from bfpa_ray.tuning.objective import BUDGET_OBJECTIVES, Objective
from bfpa_ray.tuning.options import StudyOptions, parse_study_space
from bfpa_ray.tuning.trials import Point, Trial

_LEAST_PAIRS = 10  # Fewer paired runs cannot show that a trial is hopeless.
_STAGE_GROWTH = 3  # The factor between a trial's replicates after one stage and after the next.
_VERDICT_REPLICATES_AFTER_A_SWEEP = 60
# The settings that constrain each other, so that their extremes are checked in combination.
_INTERDEPENDENT = {"algorithm", "pop_size", "islands", "migrants", "topology", "island_settings", *BUDGET_OBJECTIVES}

log = logging.getLogger(__name__)


class StudyPlan:
    """A study, checked and worked out.

    A *point* maps the names of dimensions to sampled values. Its *active* part is what its trial really has.

    Attributes:
        base: The setting of trial 0, with a budget that is equal for all trials.
        space: The dimensions that are searched.
        in_order: The same, with each after those that its condition names.
        stages: The replicates of each stage of a trial. It may be pruned after any but the last.
        equal_budget_in_words: The budget, if it had to be restated.
        trials: How many there are to be in all, with trial 0 and any that are inherited.
        inheritance: What the study takes over, if it begins from a sweep or another study.
    """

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
        if not options.trials and not options.from_:
            raise InputError(f"trials is 0; it must be 1 or more, unless the study begins {spell('from_', 'DIR')}.")
        self.problems = problems
        self.held_out = held_out
        self.repetition = repetition
        self.options = options
        self.space = _space_of(options, base)
        self.algorithms = {base.algorithm}.union(
            *(dimension.choices for dimension in self.space if dimension.name == "algorithm")
        )
        island_texts = (
            text for dimension in self.space if dimension.name == "island_settings" for text in dimension.choices
        )
        self._island_algorithms = algorithms_in([base.island_settings, *island_texts])
        self.objectives: tuple[Objective, ...] = options.objective
        sizes_vary = any(
            dimension.name in ("pop_size", "islands", "island_settings", "evaluations") for dimension in self.space
        )
        all_score_each_member_once = all(
            definition_of(algorithm).scores_each_member_once for algorithm in self.all_algorithms()
        )
        self.base = with_equal_budget(base, iterations_differ=sizes_vary or not all_score_each_member_once)
        self._rules = Rules(self.space, sorted(self.algorithms), options.forbid or ())
        self._base_values = self.base.as_dict()
        self.in_order = self._rules.in_order
        self.trials = options.trials
        self.inheritance: Inheritance | None = None
        # Pruning pairs a trial's runs with the best trial's. Under a user's function, a whole replicate is one pair.
        pairs_a_replicate = 1 if any(objective.function for objective in self.objectives) else len(problems)
        self.stages = (
            _stages(repetition.replicates, pairs_a_replicate) if options.prune else [range(repetition.replicates)]
        )
        self._check()
        is_budget_searched = any(dimension.name in BUDGET_OBJECTIVES for dimension in self.space)
        self.equal_budget_in_words = budget_in_words(self.base) if self.base != base and not is_budget_searched else ""
        live_rules = self.live_rules()
        self._dead_rules = [rule for rule in options.forbid or () if rule not in live_rules]

    def inherit(self, inheritance: Inheritance) -> None:
        """Begin with some settings of an earlier experiment. The option `trials` then counts only the new ones."""
        self.inheritance = inheritance
        self.trials = 1 + len(inheritance.points) + self.options.trials

    def inherited_points(self) -> Sequence[Point]:
        """Return the points of the trials that follow trial 0 without being drawn."""
        return self.inheritance.points if self.inheritance else ()

    def stage_ends_of(self, number: int) -> list[int]:
        """List the replicates that a trial has after each of its stages. An inherited one may have fewer stages."""
        ends = [stage.stop for stage in self.stages]
        if self.inheritance and 0 < number <= len(self.inheritance.points):
            most = self.inheritance.most_replicates[number - 1] or ends[-1]
            return [end for end in ends if end <= most] or ends[:1]
        return ends

    def objective_names(self) -> list[str]:
        return [objective.name for objective in self.objectives]

    def live_rules(self) -> list[str]:
        """List the rules of `forbid` that some point of the space may meet."""
        return [rule for rule in self.options.forbid or () if self._rules.can_hold(rule, self._base_values)]

    def enter_race(self, rivals: Mapping[str, "StudyPlan"], rules: Sequence[str]) -> None:
        """Take note of all the studies and rules of a race. A rule for one algorithm never holds for the others."""
        live_rules = {rule for plan in rivals.values() for rule in plan.live_rules()}
        self._dead_rules = [rule for rule in rules if rule not in live_rules]
        self._rules.rivals = [*rivals]

    @cached_property
    def objections(self) -> list[str]:
        """The reasons not to begin this study. Unlike other faults, they do not keep a stored one from going on."""
        dead = [
            f"forbid: {quoted(rule)} can never hold in this space. Compare each setting with a value that it can take "
            "there, in the same unit, or leave the rule out."
            for rule in self._dead_rules
        ]
        return [*self._rules.impossible_values(self._base_values), *dead, *self._unequal_work()]

    def _unequal_work(self) -> list[str]:
        """Say what to change if the trials at the ends of the space get unequal work. A searched budget is meant to."""
        points = [*self._corners(), *({dimension.name: end} for dimension in self.space for end in dimension.ends())]
        points = [{name: point[name] for name in point if name not in BUDGET_OBJECTIVES} for point in points]
        points = [self._rules.active(point, self._base_values) for point in [{}, *points]]
        settings = [
            with_values(self.base, point) for point in points if not self._rules.forbids(self._base_values | point)
        ]
        for n_bits in sorted({problem.n_bits for problem in (*self.problems, *self.held_out)}):
            unequal = unequal_work(settings, n_bits)
            if unequal and unequal.unit == "seconds":
                return [
                    "island_settings: some islands count their work in moves and others in evaluations, so no budget "
                    "gives the trials equal work. Tune one kind of island at a time."
                ]
            if unequal:
                flag = budget_option(unequal.unit)
                return [f"The trials would get unequal {unequal.unit}. Give {flag} as the only budget."]
        return []

    def _corners(self) -> list[dict[str, Any]]:
        """List the combinations of the ends of those dimensions that constrain each other."""
        corners: list[dict[str, Any]] = [{}]
        for dimension in self.space:
            if dimension.name in _INTERDEPENDENT:
                corners = [corner | {dimension.name: end} for corner in corners for end in dimension.ends()]
        return corners

    def settings(self, sampled: Mapping[str, Any]) -> Settings:
        """Return the base setting, with what a trial has drawn."""
        return with_values(self.base, self._drawn(self.active(sampled)))

    def has_rules(self) -> bool:
        """Tell whether any dimension may be inactive, or any combination is forbidden."""
        return not self._rules.is_empty

    def active(self, sampled: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the part of a point that its trial has. That leaves out other algorithms' parameters, for one."""
        if self._rules.is_empty:
            return dict(sampled)
        kept = self._rules.active(self._drawn(sampled), self._base_values)
        return {name: value for name, value in sampled.items() if name in kept}

    def would_have(self, dimension: Dimension, sampled: Mapping[str, Any]) -> bool:
        """Tell whether a dimension is active beside a point that has all those before it in `in_order`."""
        return dimension.name in self.active({**sampled, dimension.name: dimension.at(0)})

    def has_every_parameter(self, sampled: Mapping[str, Any]) -> bool:
        """Tell whether a point has all its active dimensions. That of the base setting may lie outside some."""
        return not any(
            dimension.name not in sampled and self.would_have(dimension, sampled) for dimension in self.space
        )

    def allows(self, sampled: Mapping[str, Any]) -> bool:
        return not self.options.forbid or not self._rules.forbids(self._base_values | self._drawn(self.active(sampled)))

    @cached_property
    def grid(self) -> list[dict[str, Any]]:
        """The grid sampler's points: each allowed one once, and no more than there are trials for."""

        def points(begun: dict[str, Any], rest: Sequence[Dimension]) -> Iterator[dict[str, Any]]:
            if not rest:
                if self.allows(begun):
                    yield begun
                return
            if not self.would_have(rest[0], begun):
                yield from points(begun, rest[1:])
                return
            for value in rest[0].grid():
                yield from points(begun | {rest[0].name: value}, rest[1:])

        return list(itertools.islice(points({}, self.in_order), self.trials - 1))

    def base_point(self) -> dict[str, Any]:
        """Find where the base setting lies in the space, along the dimensions that can express it."""
        point = {
            dimension.name: dimension.sampled(getattr(self.base, dimension.name, None)) for dimension in self.space
        }
        return self.active({name: value for name, value in point.items() if value is not None})

    def ranges(self) -> list[Dimension]:
        """List the dimensions that are ranges of numbers, and not choices."""
        return [dimension for dimension in self.space if not dimension.choices]

    def all_algorithms(self) -> set[str]:
        """Collect the study's algorithms, with those that only some islands have."""
        return self.algorithms | self._island_algorithms

    def replicates_of(self, trial: Trial) -> int:
        """Count the replicates that an ended trial has had."""
        if trial.state == TrialState.COMPLETE:
            return self.stages[-1].stop
        return self.stages[: max(1, len(trial.reported))][-1].stop

    def verdict_replicates(self) -> int:
        """Count the fresh seeds on which the winner is compared with the base setting."""
        # A large sweep has few replicates, twice which would show nothing. The final after it is long anyway.
        of_final = self.inheritance.final_replicates if self.inheritance else 0
        after_sweep = min(_VERDICT_REPLICATES_AFTER_A_SWEEP, of_final // 20)
        return self.options.final_replicates or max(2 * self.repetition.replicates, after_sweep)

    def known_goal(self, problem: Problem) -> Goal | None:
        return Goal.exactly(self.base.target) if isinstance(self.base.target, float) else problem.goal

    def without_goal(self) -> list[Problem]:
        """List the problems that have no best-known value, and so need some pilot runs to give them a target."""
        return [problem for problem in (*self.problems, *self.held_out) if not self.known_goal(problem)]

    def pilot(self, problem: Problem) -> Settings:
        """Return the setting whose best result stands in for a best-known value."""
        for name, definition in BUILT_IN.items():
            if definition.pilot is not None and definition.interface in problem.offers:
                return Settings(algorithm=name, **definition.pilot)
        return self.base

    def identity(self) -> dict[str, Any]:
        """Return what a study must share with a stored one to carry it on."""
        fixed = {name: getattr(self.options, name) for name in ("in_flight", "prune")}
        sampler = self.options.sampler
        described = {
            "objective": ",".join(objective.identity() for objective in self.objectives),
            "sampler": sampler if isinstance(sampler, str) else type(sampler).__name__,
            "space": {dimension.name: dimension.describe() for dimension in self.space},
            "base setting": json.loads(settings_json(self.base)),
            "instances": [problem_key(problem) for problem in self.problems],
            "best-known values": [problem.goal and problem.goal.value for problem in self.problems],
            "replicates": self.repetition.replicates,
            "seed": self.repetition.seed,
            "forbid": self.options.forbid or None,
            "starting point": self.inheritance and self.inheritance.identity(),
        }
        return json.loads(json.dumps(fixed | described))

    def as_stored(self, stored_space: Any) -> "StudyPlan":
        """Return the plan that carries on a stored study whose space is this, in JSON."""
        earlier = self.options.earlier_space  # With the parameters of the first algorithm only.
        if not earlier or json.loads(json.dumps([dimension.describe() for dimension in earlier])) != stored_space:
            return self
        log.warning("This study searches the parameters of its first algorithm only. A new one would search them all.")
        return StudyPlan(self.problems, self.held_out, self.base, self.repetition, replace(self.options, space=earlier))

    def _drawn(self, sampled: Mapping[str, Any]) -> dict[str, Any]:
        """Turn a point's sampled values into those of settings."""
        return {
            dimension.name: dimension.setting(sampled[dimension.name])
            for dimension in self.space
            if dimension.name in sampled
        }

    def _check(self) -> None:
        """Refuse a study that contradicts itself, or has a setting that some problem cannot run."""
        budget_units = {definition_of(algorithm).budget_unit: algorithm for algorithm in sorted(self.algorithms)}
        if len(budget_units) > 1:
            units = " and ".join(f"{name_in(algorithm)}'s in {unit}" for unit, algorithm in budget_units.items())
            raise InputError(
                f"space.algorithm: a study has one unit of effort, but it would have {units}. "
                f"Give {spell('algorithm')} with those of one unit."
            )
        self._check_objectives(next(iter(budget_units)))
        if self.options.sampler == "cmaes" and len(self.ranges()) < 2:
            raise InputError("sampler: cmaes needs two or more ranges in the space. Use tpe.")
        for problem in self.held_out:
            if any(problem.equals(other) for other in self.problems):
                raise InputError(f"{problem.name}: is among both the instances and the test_instances.")
        if isinstance(self.base.target, float) and len(self.problems) + len(self.held_out) > 1:
            raise InputError("target is one cost, but the study has several instances. Leave it out.")
        for dimension in self.space:
            if not any(applies(dimension.name, algorithm) for algorithm in self.algorithms):
                raise InputError(f"space.{dimension.name}: {name_in(self.base.algorithm)} has no such setting.")
        if self._rules.forbids(self._base_values):
            raise InputError("forbid: rules out the base setting, which is trial 0. Change one of them.")
        for corner in [{}, *self._corners()]:
            point = self._rules.active(corner, self._base_values)
            if not self._rules.forbids(self._base_values | point):
                for problem in (*self.problems, *self.held_out):
                    make_setup(with_values(self.base, point), problem)

    def _check_objectives(self, budget_unit: str) -> None:
        """Refuse a budget that is searched but weighed against nothing, or is an objective but not searched."""
        built_in = {objective.name for objective in self.objectives if not objective.function}
        searched = {dimension.name for dimension in self.space}
        for name in (name for name in BUDGET_OBJECTIVES if name in built_in | searched):
            place = "objective" if name in built_in else f"space.{name}"
            if name != budget_unit:
                raise InputError(
                    f"{place}: {name_in(self.base.algorithm)} counts its effort in {budget_unit}, not {name}."
                )
            if name not in searched:
                raise InputError(f"{place}: every trial has the same {name}. Add them to the space, or leave them out.")
            # The objective "effort" is the share of the budget that runs take to reach the target.
            if "effort" in built_in or (len(built_in) == len(self.objectives) and name not in built_in):
                raise InputError(
                    f"space.{name}: a budget cannot be tuned by itself, since the largest would win. "
                    f"Weigh it against the gap or the hits, as with the objective gap,{name}."
                )
        if self.options.sampler == "cmaes" and len(self.objectives) > 1:
            raise InputError("sampler: cmaes follows one objective. Use tpe.")


def with_choices(options: StudyOptions, grid: Grid) -> StudyOptions:
    """Add to the space each setting for which the grid has several values."""
    lists = {name: values for name, values in grid.axes.items() if len(values) > 1}
    base = grid[0]
    if not lists:
        return options
    for name in sorted(grid.axes.keys() - lists.keys()):
        if not applies(name, base.algorithm):
            raise InputError(f"{name} is not a setting of the first algorithm, which is the base. Put its own first.")
    listed = parse_study_space(lists, [base.algorithm])
    algorithms = lists.get("algorithm", [base.algorithm])

    def with_listed(space: Space) -> Space:
        return (*(dimension for dimension in space if dimension.name not in lists), *listed)

    if options.space or len(algorithms) == 1:
        return replace(options, space=with_listed(_space_of(options, base)))
    space = with_listed(default_space(algorithms))
    earlier = with_listed(default_space(algorithms[:1]))
    return replace(options, space=space, earlier_space=None if earlier == space else earlier)


def _space_of(options: StudyOptions, base: Settings) -> Space:
    definition = definition_of(base.algorithm)
    if not options.space and not definition.default_space():
        raise InputError(
            f"{definition.name}: has no Parameter with a range to search. Give one a range, or give a space."
        )
    return parse_study_space(options.space or definition.default_space(), [base.algorithm])


def _stages(replicates: int, pairs_a_replicate: int) -> list[range]:
    """Split the replicates in growing groups, after each of which a trial may be pruned."""
    ends = [replicates]
    while (smaller := ends[0] // _STAGE_GROWTH) * pairs_a_replicate >= _LEAST_PAIRS:
        ends.insert(0, smaller)
    return [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]
