"""Every search and island setting, declared once for the command line, TOML files and Python."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from functools import lru_cache
from typing import Any

from bfpa_ray.core import values
from bfpa_ray.core.options import OptionGroup, documenting_fields, option, parsers
from bfpa_ray.core.values import Amount, Choice, Number, Parser, checked, whole
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.island_options import (
    MAX_ISLANDS,
    TOPOLOGIES,
    algorithms_in,
    entries_in,
    entries_text,
    parse_island_settings,
    parse_topology,
)
from bfpa_ray.search.algorithms.registry import BUILT_IN, DEFAULT, algorithm_reference, definition_of, portable
from bfpa_ray.search.start import Start, parse_start

PAPER_ITERATIONS = 1000
BUDGETS = ("iterations", "evaluations", "moves", "time_limit")
STOPS = (*BUDGETS, "target", "patience")


def _algorithm_fields() -> list[tuple[str, Any, Any]]:
    """Make a field for the algorithm, and one for each parameter of the built-in ones."""
    choices = f"{', '.join(BUILT_IN)}; or your own, as FILE.py:NAME or in Python as its class."
    fields = {"algorithm": option(algorithm_reference, choices, DEFAULT, metavar="NAME")}
    for definition in BUILT_IN.values():
        for name, parameter in definition.parameters.items():
            owner = "" if definition.name == DEFAULT else f"{definition.name}: "
            fields.setdefault(name, option(parameter.parse, owner + parameter.help))
    return [(name, Any, field) for name, field in fields.items()]


_AlgorithmSettings: Any = make_dataclass("_AlgorithmSettings", _algorithm_fields(), frozen=True, kw_only=True)


@documenting_fields
@dataclass(frozen=True, kw_only=True, init=False, repr=False)
class Settings(_AlgorithmSettings, OptionGroup):
    """How one run searches. What is left out takes the algorithm's default; for bfpa, the paper's.

    An *amount* is a number, or a multiple of the number of bits such as "0.1n".

    Args:
        others: The parameters of your own algorithm.

    Example:
        >>> settings = bfpa_ray.Settings(p=0.5, islands=4)
        >>> settings.p, settings.xover_prob, settings.topology
        (0.5, 0.2, 'ring')
    """

    are_keywords = False

    start: Start | None = option(
        parse_start,
        "Start from the solutions in this file or results folder. Python also takes lists, or a table of runs.",
        metavar="PATH",
    )

    iterations: int | None = option(whole(0), "Stop after this many iterations; 1000 if no other budget is given.")
    evaluations: int | str | None = option(Amount(whole(1)), "Stop after scoring this many solutions, on all islands.")
    moves: int | None = option(whole(1), "memetic, annealing: stop after this many moves.")
    time_limit: float | None = option(
        Number(0, above=True), "Stop after this many seconds of search.", metavar="SECONDS"
    )
    target: float | str | None = option(values.target, "Stop at this cost, or at best-known.", metavar="COST")
    patience: int | None = option(whole(1), "Stop after this many iterations with no better solution.")

    islands: int = option(whole(1, MAX_ISLANDS), "Populations in each run.", 1)
    topology: str = option(
        parse_topology, f"Who sends to whom: {', '.join(TOPOLOGIES)}, or a graph.", "ring", metavar="NAME"
    )
    migration_interval: int = option(whole(1), "Iterations between migrations.", 50)
    migrants: int = option(whole(0, 10**6), "Members that an island sends to each neighbour.", 1)
    migration_delay: int = option(whole(0, 1000), "Migrants arrive this many migrations after they left.", 0)
    emigration: str = option(Choice(("best", "random")), "Which members leave.", "best")
    immigration: str = option(
        Choice(("worst", "random", "better")),
        "Whom an arrival replaces. With better it is the worst, if the arrival is better.",
        "worst",
    )
    island_settings: str | None = option(
        parse_island_settings,
        'Unlike islands, as "p=0.2; algorithm=ga", or in Python as a dict for each kind.',
        metavar="TEXT",
    )

    # The parameters that only a user's algorithm has. They are attributes too; this carries them through `replace`.
    own: tuple[tuple[str, Any], ...] = field(default=())

    def __init__(
        self,
        *,
        algorithm: str | type | None = None,
        p: float | None = None,
        xover_prob: float | None = None,
        phi: float | None = None,
        step_size: float | str | None = None,
        pop_size: int | str | None = None,
        schedule: str | None = None,
        niche_radius: float | None = None,
        mating_prob: float | None = None,
        mutation_prob: float | None = None,
        swap_prob: float | None = None,
        balanced: bool | None = None,
        avoid_repeats: bool | None = None,
        levy_scale: float | None = None,
        sigmoid_range: float | None = None,
        inertia: float | None = None,
        cognitive: float | None = None,
        social: float | None = None,
        max_velocity: float | None = None,
        tournament_size: int | None = None,
        mutation_bits: float | None = None,
        n_offspring: int | str | None = None,
        mutation: str | None = None,
        selected_share: float | None = None,
        margin: float | None = None,
        abandon_after: float | None = None,
        last_inertia: float | None = None,
        leaders_first: bool | None = None,
        roaming: float | None = None,
        rank_power: float | None = None,
        attraction: float | None = None,
        awareness: float | None = None,
        tabu_depth: int | None = None,
        tabu_tenure: int | None = None,
        restart_after: int | None = None,
        heat: float | None = None,
        first_sweeps: int | None = None,
        sweeps: int | None = None,
        start: Any = None,
        iterations: int | None = None,
        evaluations: int | str | None = None,
        moves: int | None = None,
        time_limit: float | None = None,
        target: float | str | None = None,
        patience: int | None = None,
        islands: int | None = None,
        topology: Any = None,
        migration_interval: int | None = None,
        migrants: int | None = None,
        migration_delay: int | None = None,
        emigration: str | None = None,
        immigration: str | None = None,
        island_settings: Any = None,
        **others: Any,
    ) -> None:
        # The keywords are spelt out only so that editors can complete them. A test keeps them in step with the fields.
        settings = {name: value for name, value in locals().items() if value is not None and name in PARSERS} | others
        state: Any = vars(self)  # Frozen for everyone else.
        carried = settings.pop("own", None)
        given = {name: value for name, value in (dict(carried or ()) | settings).items() if value is not None}
        given["algorithm"] = checked("algorithm", algorithm_reference, given.get("algorithm", DEFAULT))
        definition = definition_of(given["algorithm"])
        known, defaults, own = _declared_by(definition)
        for name in settings.keys() - known.keys():
            raise InputError(f"{name} is not a setting of {definition.name}.{suggestion(name, known)}")
        if carried is None:  # `replace` passes on every field, also those of the algorithm before.
            refuse_unused(given.keys() - defaults.keys(), [given["algorithm"]])
        parsed = {name: checked(name, known[name], value) for name, value in given.items() if name in known}
        # The parameters of other algorithms are left to the class, which has None. That keeps a setting small.
        state.update(defaults | {name: value for name, value in parsed.items() if name in defaults})
        state["own"] = tuple((name, state[name]) for name in own)
        if all(state.get(budget) is None for budget in BUDGETS):
            state["iterations"] = PAPER_ITERATIONS
        if not migrates(self):
            state.update(MIGRATION_DEFAULTS)
        if self.island_settings:
            entries = [self._checked_entry(entry) for entry in entries_in(self.island_settings)]
            state["island_settings"] = entries_text(entries) if any(entries) else None

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.as_dict().items())})"

    def as_dict(self) -> dict[str, Any]:
        """Return the settings that apply. `Settings(**that)` equals this one."""
        given = {name: value for name, value in vars(self).items() if value is not None and name != "own"}
        for name, default in MIGRATION_DEFAULTS.items():
            if given[name] == default:
                del given[name]
        return given

    def of_islands(self) -> list["Settings"]:
        """Return the settings that the islands take in turn.

        Another algorithm has its own defaults, but for pop_size.
        """
        if not self.island_settings:
            return [self]
        base = self.as_dict() | {"island_settings": None}
        kinds = []
        for entry in entries_in(self.island_settings)[: self.islands]:
            same = entry.get("algorithm", self.algorithm) == self.algorithm
            kept = {name: one for name, one in base.items() if same or name == "pop_size" or _is_common(name)}
            kinds.append(settings_from(kept | entry))
        return kinds

    def algorithms(self) -> set[str]:
        return {self.algorithm, *algorithms_in([self.island_settings])} if self.island_settings else {self.algorithm}

    def portable(self) -> dict[str, Any]:
        """Return the settings as a TOML file would give them."""
        start = {"start": self.start.portable()} if self.start else {}
        return {name: with_algorithms(name, value, portable) for name, value in self.as_dict().items()} | start

    def state_to_hash(self) -> dict[str, Any]:
        """Return the state as the second release had it, so that users' code which refers to it keeps its hash."""
        names = [*_EARLY_PARAMETERS, *filter(_is_common, list(PARSERS)[1:])]
        later = [name for name in definition_of(self.algorithm).parameters if name not in names]
        state = {name: getattr(self, name) for name in ("algorithm", *names, *later)}
        return state | {"own": tuple((name, state[name]) for name in later)}

    def _checked_entry(self, entry: dict[str, str]) -> dict[str, Any]:
        definition = definition_of(entry.get("algorithm") or self.algorithm)
        known = {name: one.parse for name, one in definition.parameters.items()} | {"algorithm": algorithm_reference}
        for name in sorted(entry.keys() - known.keys()):
            raise InputError(
                f"island_settings: {name} is not a parameter of {definition.name}.{suggestion(name, known)}"
            )
        return {name: checked(f"{name} in island_settings", known[name], value) for name, value in entry.items()}


PARSERS = parsers(Settings)
PARAMETERS = parsers(_AlgorithmSettings).keys() - {"algorithm"}
# These came after the first release, so they stay out of a run's identity while they have their defaults.
MIGRATION_DEFAULTS = {name: getattr(Settings, name) for name in ("migration_delay", "emigration", "immigration")}
_EARLY_PARAMETERS = (
    *("p", "xover_prob", "phi", "step_size", "pop_size", "schedule", "levy_scale", "sigmoid_range"),
    *("tabu_depth", "tabu_tenure", "restart_after", "heat", "first_sweeps", "sweeps"),
    *("inertia", "cognitive", "social", "max_velocity", "tournament_size", "mating_prob", "mutation_bits"),
)
# Stored tables and the API's own arguments have these names.
_TAKEN = {"own", "preset", "folder", "number", "state", "value", "runs", "settings", "cost", "seed", "replicate"}


def migrates(settings: Settings) -> bool:
    return settings.islands > 1 and settings.topology != "none" and settings.migrants > 0


def with_values(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Copy a setting with changes, less those that its algorithm lacks.

    It is quick for values that nothing depends on.
    """
    parameters = definition_of(settings.algorithm).parameters
    changed = object.__new__(Settings)
    if not all(name in parameters or name == "target" for name in changes):
        return settings_from(settings.as_dict() | dict(changes))
    state: Any = vars(changed)
    state.update(vars(settings))
    for name, value in changes.items():
        state[name] = (
            value
            if value is None
            else checked(name, parameters[name].parse if name in parameters else values.target, value)
        )
    if settings.own:
        state["own"] = tuple((name, state[name]) for name, _ in settings.own)
    return changed


def with_algorithms(name: str, value: Any, change: Callable[[str], str]) -> Any:
    """Return a setting's value, with `change` applied to each algorithm that it names."""
    if name == "island_settings" and value:
        entries = entries_in(value)
        return entries_text({key: with_algorithms(key, one, change) for key, one in entry.items()} for entry in entries)
    return change(value) if name == "algorithm" else value


def _is_common(name: str) -> bool:
    return name in PARSERS and name not in PARAMETERS


def setting_parsers(algorithms: Iterable[str]) -> dict[str, Parser]:
    """Collect the parser of every setting of these algorithms. The first to have a parameter parses it."""
    return _parsers_of([*map(definition_of, algorithms)])


def _parsers_of(definitions: list[Definition]) -> dict[str, Parser]:
    found = dict(PARSERS)
    for definition in reversed(definitions):
        for name, parameter in definition.parameters.items():
            if name in _TAKEN or _is_common(name):
                raise InputError(
                    f"{definition.name}: {name} has a meaning of its own. Give the parameter another name."
                )
            found[name] = parameter.parse
    return found


@lru_cache(maxsize=256)
def _declared_by(definition: Definition) -> tuple[dict[str, Parser], dict[str, Any], list[str]]:
    """Return an algorithm's parsers, the defaults of the settings that it has, and the names that are only its own."""
    known = _parsers_of([definition])
    parameters = definition.parameters
    defaults = {
        name: parameters[name].default if name in parameters else getattr(Settings, name)
        for name in known
        if _applies(name, definition)
    }
    return known, defaults, [name for name in known if name not in PARSERS]


def applies(name: str, algorithm: str) -> bool:
    return _applies(name, definition_of(algorithm))


def has_effect(name: str, algorithm: str) -> bool:
    """Tell whether a setting applies, and is not one that only stays in the identity of the algorithm's runs."""
    parameter = definition_of(algorithm).parameters.get(name)
    return parameter.has_effect if parameter else applies(name, algorithm)


def _applies(name: str, definition: Definition) -> bool:
    if name == "moves":
        return definition.effort == name
    return name in definition.parameters or _is_common(name)


def refuse_unused(names: Iterable[str], algorithms: list[str]) -> None:
    unused = set(names)
    definitions = [*map(definition_of, algorithms)]
    for definition in definitions:
        unused = {name for name in unused if not _applies(name, definition)}
    if unused:
        name = min(unused)
        owners = " or ".join(definition.name for definition in definitions)
        raise InputError(f"{name} is not a setting of {owners}. Leave it out, or choose another algorithm.")


def settings_from(given: dict[str, Any]) -> Settings:
    """Make Settings without the parameters of other algorithms, so that one grid or study can hold several."""
    definition = definition_of(given.get("algorithm", DEFAULT))
    return Settings(**{name: value for name, value in given.items() if _applies(name, definition)})


def varied_settings(given: Mapping[str, Any]) -> Settings:
    """Do what `settings_from` does with checked values; quickly, where many settings differ only in parameters."""
    definition = definition_of(given.get("algorithm", DEFAULT))
    varied = {}
    others = []
    for name, value in given.items():
        if name in definition.parameters:
            varied[name] = value
        else:
            others.append((name, value))
    return with_values(_without_parameters(tuple(others), definition, id(given.get("start"))), varied)


@lru_cache(maxsize=256)
def _without_parameters(given: tuple[tuple[str, Any], ...], *_key: object) -> Settings:
    """Make Settings with the parameters' defaults.

    The rest of the key tells apart what is equal by name: a user's redefined algorithm, or starts from two files.
    """
    return settings_from(dict(given))
