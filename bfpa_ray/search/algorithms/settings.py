"""Every search and island setting, declared once for the command line, TOML files and Python.

An algorithm is held as its *reference*: its name, or NAME@HASH if it is a user's. Its *definition* describes it. The
*paper* is the one that introduced bFPA, the binary flower pollination algorithm. `island_settings` has an *entry* of
NAME=VALUE pairs for each kind of island.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, make_dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from bfpa_ray.core import values
from bfpa_ray.core.options import OptionGroup, documenting_fields, option, parsers
from bfpa_ray.core.values import Amount, Choice, Number, Parser, checked, whole
from bfpa_ray.core.wording import suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.island_settings_option import (
    algorithms_in,
    entries_in,
    entries_text,
    parse_island_settings,
)
from bfpa_ray.search.algorithms.registry import BUILT_IN, DEFAULT, algorithm_reference, definition_of, portable
from bfpa_ray.search.algorithms.setup import MAX_ISLANDS
from bfpa_ray.search.algorithms.topology_option import TOPOLOGIES, parse_topology
from bfpa_ray.search.start import Start, parse_start

PAPER_ITERATIONS = 1000
BUDGETS = ("iterations", "evaluations", "moves", "time_limit")
STOPS = (*BUDGETS, "target", "patience")
_COUNTING_MOVES = [name for name, definition in BUILT_IN.items() if definition.budget_unit == "moves"]


def _algorithm_fields() -> list[tuple[str, Any, Any]]:
    """Make a field for the algorithm, and one for each parameter of the built-in ones."""
    choices = f"{', '.join(BUILT_IN)}; or your own, as FILE.py:NAME or in Python as its class."
    fields = {"algorithm": option(algorithm_reference, choices, DEFAULT, metavar="NAME")}
    for definition in BUILT_IN.values():
        for name, parameter in definition.parameters.items():
            if name not in fields:
                fields[name] = option(parameter.parse, _help_of(name))
    return [(name, Any, declaration) for name, declaration in fields.items()]


def _help_of(name: str) -> str:
    """Return a parameter's help: the default algorithm's, or else that of each algorithm that has it, by name."""
    if name in BUILT_IN[DEFAULT].parameters:
        return BUILT_IN[DEFAULT].parameters[name].help
    owners_by_help: dict[str, list[str]] = {}
    for definition in BUILT_IN.values():
        if name in definition.parameters:
            owners_by_help.setdefault(definition.parameters[name].help, []).append(definition.name)
    return " ".join(f"{', '.join(owners)}: {text}" for text, owners in owners_by_help.items())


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

    are_function_keywords = False

    start: Start | None = option(
        parse_start,
        "Start from the solutions in this file or results folder. Python also takes lists, or a table of runs.",
        metavar="PATH",
    )

    iterations: int | None = option(whole(0), "Stop after this many iterations; 1000 if no other budget is given.")
    evaluations: int | str | None = option(Amount(whole(1)), "Stop after scoring this many solutions, on all islands.")
    moves: int | None = option(whole(1), f"{', '.join(_COUNTING_MOVES)}: stop after this many moves.")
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
        keywords = {name: value for name, value in locals().items() if value is not None and name in PARSERS}
        state: Any = vars(self)  # Frozen for everyone else.
        state.update(_checked_state(keywords | others))
        if all(state.get(budget) is None for budget in BUDGETS):
            state["iterations"] = PAPER_ITERATIONS
        if not migrates(self):
            state.update(MIGRATION_DEFAULTS)
        if self.island_settings:
            entries = [self._checked_entry(entry) for entry in entries_in(self.island_settings)]
            state["island_settings"] = entries_text(entries) if any(entries) else None

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.as_dict().items())
        return f"Settings({arguments})"

    def as_dict(self) -> dict[str, Any]:
        """Return the settings that apply. `Settings(**that)` equals this one."""
        settings = {name: value for name, value in vars(self).items() if value is not None and name != "own"}
        for name, default in MIGRATION_DEFAULTS.items():
            if settings[name] == default:
                del settings[name]
        return settings

    def of_islands(self) -> list["Settings"]:
        """Return the settings that the islands take in turn.

        What an entry of `island_settings` leaves out is the run's. But if it names another algorithm, that one's
        parameters have their own defaults, except for pop_size.
        """
        if not self.island_settings:
            return [self]
        everything = self.as_dict() | {"island_settings": None}
        common = {name: value for name, value in everything.items() if name == "pop_size" or _is_common(name)}
        kinds = []
        for entry in entries_in(self.island_settings)[: self.islands]:
            has_same_algorithm = entry.get("algorithm", self.algorithm) == self.algorithm
            inherited = everything if has_same_algorithm else common
            kinds.append(settings_from(inherited | entry))
        return kinds

    def algorithms(self) -> set[str]:
        """Return the reference of the run's algorithm, and of each that `island_settings` names."""
        if not self.island_settings:
            return {self.algorithm}
        return {self.algorithm, *algorithms_in([self.island_settings])}

    def portable(self) -> dict[str, Any]:
        """Return the settings as a TOML file would give them."""
        settings = {name: with_algorithms(name, value, portable) for name, value in self.as_dict().items()}
        if self.start:
            settings["start"] = self.start.portable()
        return settings

    def state_to_hash(self) -> dict[str, Any]:
        """Return the state in a fixed layout, so that users' code keeps its hash when built-in algorithms are added."""
        common = [name for name in PARSERS if name != "algorithm" and _is_common(name)]
        fixed = [*_ALWAYS_HASHED_PARAMETERS, *common]
        further = [name for name in definition_of(self.algorithm).parameters if name not in fixed]
        state = {name: getattr(self, name) for name in ("algorithm", *fixed, *further)}
        return state | {"own": tuple((name, state[name]) for name in further)}

    def _checked_entry(self, entry: dict[str, str]) -> dict[str, Any]:
        """Parse the values in an entry of `island_settings`, and refuse any that its algorithm lacks."""
        definition = definition_of(entry.get("algorithm") or self.algorithm)
        known = {name: parameter.parse for name, parameter in definition.parameters.items()}
        known["algorithm"] = algorithm_reference
        if unknown := entry.keys() - known.keys():
            name = min(unknown)
            raise InputError(
                f"island_settings: {name} is not a parameter of {definition.name}.{suggestion(name, known)}"
            )
        return {name: checked(f"{name} in island_settings", known[name], value) for name, value in entry.items()}


PARSERS = parsers(Settings)
PARAMETERS = parsers(_AlgorithmSettings).keys() - {"algorithm"}  # Of all the built-in algorithms.
# These stay out of a run's identity while they have their defaults, so that runs stored without them are found again.
MIGRATION_DEFAULTS = {name: getattr(Settings, name) for name in ("migration_delay", "emigration", "immigration")}
# Stored hashes hold these names in this order, whatever the algorithm.
_ALWAYS_HASHED_PARAMETERS = (
    *("p", "xover_prob", "phi", "step_size", "pop_size", "schedule", "levy_scale", "sigmoid_range"),
    *("tabu_depth", "tabu_tenure", "restart_after", "heat", "first_sweeps", "sweeps"),
    *("inertia", "cognitive", "social", "max_velocity", "tournament_size", "mating_prob", "mutation_bits"),
)
# Stored tables and the API's own arguments have these names, so no parameter can.
_RESERVED = {"own", "preset", "folder", "number", "state", "value", "runs", "settings", "cost", "seed", "replicate"}


class _Schema(NamedTuple):
    """What `Settings` needs to know of one algorithm."""

    parsers: dict[str, Parser]  # Of its settings, and of the other built-in algorithms' parameters.
    defaults: dict[str, Any]  # Of the settings that apply to it.
    own: list[str]  # Its parameters that no built-in algorithm has.


@lru_cache(maxsize=256)
def _schema_of(definition: Definition) -> _Schema:
    known = _parsers_of([definition])
    parameters = definition.parameters
    defaults = {
        name: parameters[name].default if name in parameters else getattr(Settings, name)
        for name in known
        if _applies(name, definition)
    }
    return _Schema(known, defaults, own=[name for name in known if name not in PARSERS])


def _checked_state(keywords: dict[str, Any]) -> dict[str, Any]:
    """Parse the keywords of `Settings`, and add the algorithm's defaults.

    The parameters of other algorithms are left to the class, which has None for them. That keeps a setting small.
    """
    # Only `dataclasses.replace` passes `own`. It passes every other field too, even if the algorithm changes.
    carried = keywords.pop("own", None)
    unparsed = dict(carried or ()) | keywords
    unparsed = {name: value for name, value in unparsed.items() if value is not None}
    algorithm = checked("algorithm", algorithm_reference, unparsed.get("algorithm", DEFAULT))
    unparsed["algorithm"] = algorithm
    definition = definition_of(algorithm)
    known, defaults, own = _schema_of(definition)
    if unknown := keywords.keys() - known.keys():
        name = min(unknown)
        raise InputError(f"{name} is not a setting of {definition.name}.{suggestion(name, known)}")
    if carried is None:
        refuse_unused(unparsed.keys() - defaults.keys(), [algorithm])
    parsed = {name: checked(name, known[name], value) for name, value in unparsed.items() if name in known}
    state = defaults | {name: value for name, value in parsed.items() if name in defaults}
    state["own"] = tuple((name, state[name]) for name in own)
    return state


def migrates(settings: Settings) -> bool:
    """Tell whether any member ever leaves its island."""
    return settings.islands > 1 and settings.topology != "none" and settings.migrants > 0


def setting_parsers(algorithms: Iterable[str]) -> dict[str, Parser]:
    """Collect the parser of every setting of these algorithms. The first to have a parameter parses it."""
    return _parsers_of([definition_of(algorithm) for algorithm in algorithms])


def _parsers_of(definitions: list[Definition]) -> dict[str, Parser]:
    known = dict(PARSERS)
    for definition in reversed(definitions):
        for name, parameter in definition.parameters.items():
            if name in _RESERVED or _is_common(name):
                raise InputError(
                    f"{definition.name}: {name} has a meaning of its own. Give the parameter another name."
                )
            known[name] = parameter.parse
    return known


def _is_common(name: str) -> bool:
    """Tell whether a name is that of a setting which is no algorithm's parameter."""
    return name in PARSERS and name not in PARAMETERS


def applies(name: str, algorithm: str) -> bool:
    """Tell whether an algorithm has a setting."""
    return _applies(name, definition_of(algorithm))


def _applies(name: str, definition: Definition) -> bool:
    if name == "moves":
        return definition.budget_unit == "moves"
    return name in definition.parameters or _is_common(name)


def has_effect(name: str, algorithm: str) -> bool:
    """Tell whether a setting applies, and is not an idle one that is kept only because stored runs' ids hold it."""
    parameter = definition_of(algorithm).parameters.get(name)
    return parameter.has_effect if parameter else applies(name, algorithm)


def refuse_unused(names: Iterable[str], algorithms: list[str]) -> None:
    """Refuse any setting that none of the algorithms has."""
    definitions = [definition_of(algorithm) for algorithm in algorithms]
    unused = [name for name in names if not any(_applies(name, definition) for definition in definitions)]
    if unused:
        owners = " or ".join(definition.name for definition in definitions)
        raise InputError(f"{min(unused)} is not a setting of {owners}. Leave it out, or choose another algorithm.")


def with_algorithms(name: str, value: Any, change: Callable[[str], str]) -> Any:
    """Return a setting's value, with `change` applied to each algorithm that it names."""
    if name == "algorithm":
        return change(value)
    if name == "island_settings" and value:
        entries = entries_in(value)
        for entry in entries:
            if "algorithm" in entry:
                entry["algorithm"] = change(entry["algorithm"])
        return entries_text(entries)
    return value


def settings_from(keywords: dict[str, Any]) -> Settings:
    """Make Settings without the parameters of other algorithms, so that one grid or study can hold several."""
    definition = definition_of(keywords.get("algorithm", DEFAULT))
    return Settings(**{name: value for name, value in keywords.items() if _applies(name, definition)})
