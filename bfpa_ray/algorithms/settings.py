"""Every search and island setting, declared once for the command line, TOML files and Python."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import Any

from bfpa_ray import values
from bfpa_ray.algorithms.definition import Definition
from bfpa_ray.algorithms.island_options import (
    TOPOLOGIES,
    algorithms_in,
    entries_in,
    entries_text,
    parse_island_settings,
    parse_topology,
)
from bfpa_ray.algorithms.registry import BUILT_IN, DEFAULT, algorithm_reference, definition_of, portable
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.inputs.start import Start, parse_start
from bfpa_ray.values import Amount, Choice, Number, Parser, checked, option, parsers, whole

PAPER_ITERATIONS = 1000
BUDGETS = ("iterations", "evaluations", "moves", "time_limit")
STOPS = (*BUDGETS, "target", "patience")


def _algorithm_fields() -> list[tuple[str, Any, Any]]:
    """A field for the algorithm, and one for each parameter of the built-in ones."""
    choices = f"{', '.join(BUILT_IN)}, or yours as FILE.py:NAME."
    fields = {"algorithm": option(algorithm_reference, choices, DEFAULT, metavar="NAME")}
    for definition in BUILT_IN.values():
        owner = "" if definition.name == DEFAULT else f"{definition.name}: "
        for name, parameter in definition.parameters.items():
            fields.setdefault(name, option(parameter.parse, owner + parameter.help))
    return [(name, Any, field) for name, field in fields.items()]


_AlgorithmSettings: Any = make_dataclass("_AlgorithmSettings", _algorithm_fields(), frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True, init=False, repr=False)
class Settings(_AlgorithmSettings):
    """How one run searches. What is left out takes the algorithm's default; for bfpa, the paper's.

    `algorithm` may be a class derived from Algorithm. Its parameters are then settings too.
    """

    start: Start | None = option(
        parse_start, "Start from the solutions in this file or results folder.", metavar="PATH"
    )

    iterations: int | None = option(whole(0), "Stop after this many iterations; 1000 if no other budget is given.")
    evaluations: int | str | None = option(Amount(whole(1)), "Stop after scoring this many solutions, on all islands.")
    moves: int | None = option(whole(1), "memetic, annealing: stop after this many moves.")
    time_limit: float | None = option(
        Number(0, above=True), "Stop after this many seconds of search.", metavar="SECONDS"
    )
    target: float | str | None = option(values.target, "Stop at this cost, or at best-known.", metavar="COST")
    patience: int | None = option(whole(1), "Stop after this many iterations with no better solution.")

    islands: int = option(whole(1, 4096), "Populations in each run.", 1)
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
        parse_island_settings, 'Unlike islands, as "p=0.2; algorithm=memetic".', metavar="TEXT"
    )

    # The parameters that only a user's algorithm has. They are attributes too; this carries them through `replace`.
    own: tuple[tuple[str, Any], ...] = field(default=())

    def __init__(self, **settings: Any) -> None:
        state: Any = vars(self)  # Frozen for everyone else.
        carried = settings.pop("own", None)
        given = {name: value for name, value in (dict(carried or ()) | settings).items() if value is not None}
        given["algorithm"] = checked("algorithm", algorithm_reference, given.get("algorithm", DEFAULT))
        known, definition = setting_parsers([given["algorithm"]]), definition_of(given["algorithm"])
        for name in settings.keys() - known.keys():
            raise InputError(f"{name} is not a setting of {definition.name}.{suggestion(name, known)}")
        if carried is None:  # `replace` passes on every field, also those of the algorithm before.
            refuse_unused(given.keys() - LONG_TOLERATED, [given["algorithm"]])
        for name, parse in known.items():
            parameter = definition.parameters.get(name)
            default = parameter.default if parameter else getattr(Settings, name)
            value = checked(name, parse, given[name]) if name in given else default
            state[name] = value if _applies(name, definition) else None
        state["own"] = tuple((name, state[name]) for name in known if name not in PARSERS)
        if all(state[budget] is None for budget in BUDGETS):
            state["iterations"] = PAPER_ITERATIONS
        if not migrates(self):
            state.update(MIGRATION_DEFAULTS)
        if self.island_settings:
            entries = [self._checked_entry(entry) for entry in entries_in(self.island_settings)]
            state["island_settings"] = entries_text(entries) if any(entries) else None

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.as_dict().items())})"

    def as_dict(self) -> dict[str, Any]:
        """The settings that apply. `Settings(**that)` equals this one."""
        given = {name: value for name, value in vars(self).items() if value is not None and name != "own"}
        for name, default in MIGRATION_DEFAULTS.items():
            if given[name] == default:
                del given[name]
        return given

    def of_islands(self) -> list["Settings"]:
        """The settings that the islands take in turn. Another algorithm has its own defaults, but for pop_size."""
        if not self.island_settings:
            return [self]
        base, kinds = self.as_dict() | {"island_settings": None}, []
        for entry in entries_in(self.island_settings)[: self.islands]:
            same = entry.get("algorithm", self.algorithm) == self.algorithm
            kept = {name: one for name, one in base.items() if same or name == "pop_size" or _is_common(name)}
            kinds.append(settings_from(kept | entry))
        return kinds

    def algorithms(self) -> set[str]:
        return {self.algorithm, *algorithms_in([self.island_settings])}

    def portable(self) -> dict[str, Any]:
        """The same as a TOML file would give them."""
        start = {"start": self.start.portable()} if self.start else {}
        return {name: with_algorithms(name, value, portable) for name, value in self.as_dict().items()} | start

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
# Programs written for the first release give these to algorithms that lack them.
LONG_TOLERATED = {"moves", "tabu_depth", "tabu_tenure", "restart_after", "levy_scale", "sigmoid_range"}
# Stored tables and the API's own arguments have these names.
_TAKEN = {"own", "preset", "folder", "number", "state", "value", "runs", "settings", "cost", "seed", "replicate"}


def migrates(settings: Settings) -> bool:
    return settings.islands > 1 and settings.topology != "none" and settings.migrants > 0


def with_values(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Like `replace`, but it leaves out what the algorithm lacks, and is quick for values that nothing depends on."""
    parameters, changed = definition_of(settings.algorithm).parameters, object.__new__(Settings)
    if settings.own or not all(name in parameters or name == "target" for name in changes):
        return settings_from(settings.as_dict() | dict(changes))
    state: Any = vars(changed)
    state.update(vars(settings))
    for name, value in changes.items():
        state[name] = (
            value
            if value is None
            else checked(name, parameters[name].parse if name in parameters else values.target, value)
        )
    return changed


def with_algorithms(name: str, value: Any, change: Callable[[str], str]) -> Any:
    """A setting's value, with `change` applied to each algorithm that it names."""
    if name == "island_settings" and value:
        entries = entries_in(value)
        return entries_text({key: with_algorithms(key, one, change) for key, one in entry.items()} for entry in entries)
    return change(value) if name == "algorithm" else value


def _is_common(name: str) -> bool:
    return name in PARSERS and name not in PARAMETERS


def setting_parsers(algorithms: Iterable[str]) -> dict[str, Parser]:
    """Every setting that there is while these algorithms are in play. The first to have a parameter parses it."""
    found = dict(PARSERS)
    for definition in map(definition_of, reversed(list(algorithms))):
        for name, parameter in definition.parameters.items():
            if name in _TAKEN or _is_common(name):
                raise InputError(
                    f"{definition.name}: {name} has a meaning of its own. Give the parameter another name."
                )
            found[name] = parameter.parse
    return found


def applies(name: str, algorithm: str) -> bool:
    return _applies(name, definition_of(algorithm))


def _applies(name: str, definition: Definition) -> bool:
    if name == "moves":
        return definition.effort == name
    return name in definition.parameters or _is_common(name)


def refuse_unused(names: Iterable[str], algorithms: list[str]) -> None:
    unused, definitions = set(names), [*map(definition_of, algorithms)]
    for definition in definitions:
        unused = {name for name in unused if not _applies(name, definition)}
    if unused:
        name, owners = min(unused), " or ".join(definition.name for definition in definitions)
        raise InputError(f"{name} is not a setting of {owners}. Leave it out, or choose another algorithm.")


def settings_from(given: dict[str, Any]) -> Settings:
    """Leaves out the parameters of other algorithms, so that one grid or study can hold several."""
    definition = definition_of(given.get("algorithm", DEFAULT))
    return Settings(**{name: value for name, value in given.items() if _applies(name, definition)})
