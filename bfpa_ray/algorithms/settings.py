"""Every search and island setting, declared once for the command line, TOML files and Python."""

from collections.abc import Iterable
from dataclasses import dataclass, field, make_dataclass
from typing import Any

from bfpa_ray import values
from bfpa_ray.algorithms.registry import BUILT_IN, DEFAULT, algorithm_reference, definition_of, portable
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.inputs.start import Start, parse_start
from bfpa_ray.values import Amount, Choice, Number, Parser, checked, option, parsers, whole

TOPOLOGIES = ("none", "ring", "torus", "star", "full")
PAPER_ITERATIONS = 1000
BUDGETS = ("iterations", "evaluations", "moves", "time_limit")
STOPS = (*BUDGETS, "target", "patience")


def _algorithm_fields() -> list[tuple[str, Any, Any]]:
    """A field for the algorithm, and one for each parameter of the built-in ones."""
    fields = {"algorithm": option(algorithm_reference, f"{', '.join(BUILT_IN)}, or yours as FILE.py:NAME.", DEFAULT)}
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

    start: Start | None = option(parse_start, "Start from the solutions in this file or results folder.")

    iterations: int | None = option(whole(0), "Stop after this many; 1000 if no other budget is given.")
    evaluations: int | str | None = option(Amount(whole(1)), "Stop after this many, over all islands.")
    moves: int | None = option(whole(1), "memetic: stop after this many local-search moves.")
    time_limit: float | None = option(Number(0, above=True), "Stop after this many seconds of search.")
    target: float | str | None = option(values.target, "Stop at this cost, or at best-known.")
    patience: int | None = option(whole(1), "Stop after this many iterations with no better solution.")

    islands: int = option(whole(1, 4096), "Populations in each run.", 1)
    topology: str = option(Choice(TOPOLOGIES), "Who sends to whom: none, ring, torus, star, full.", "ring")
    migration_interval: int = option(whole(1), "Iterations between migrations.", 50)
    migrants: int = option(whole(0, 10**6), "Elites that an island sends to each neighbour.", 1)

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
            state[name] = value if applies(name, given["algorithm"]) else None
        state["own"] = tuple((name, state[name]) for name in known if name not in PARSERS)
        if all(state[budget] is None for budget in BUDGETS):
            state["iterations"] = PAPER_ITERATIONS

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.as_dict().items())})"

    def as_dict(self) -> dict[str, Any]:
        """The settings that apply. `Settings(**that)` equals this one."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "own"}

    def portable(self) -> dict[str, Any]:
        """The same as a TOML file would give them."""
        start = {"start": self.start.portable()} if self.start else {}
        return self.as_dict() | {"algorithm": portable(self.algorithm)} | start


PARSERS = parsers(Settings)
PARAMETERS = parsers(_AlgorithmSettings).keys() - {"algorithm"}
# Programs written for the first release give these to algorithms that lack them.
LONG_TOLERATED = {"moves", "tabu_depth", "tabu_tenure", "restart_after", "levy_scale", "sigmoid_range"}
# Stored tables and the API's own arguments have these names.
_TAKEN = {"own", "preset", "folder", "number", "state", "value", "runs", "settings", "cost", "seed", "replicate"}


def setting_parsers(algorithms: Iterable[str]) -> dict[str, Parser]:
    """Every setting that there is while these algorithms are in play. The first to have a parameter parses it."""
    found = dict(PARSERS)
    for definition in map(definition_of, reversed(list(algorithms))):
        for name, parameter in definition.parameters.items():
            if name in _TAKEN or (name in PARSERS and name not in PARAMETERS):
                raise InputError(
                    f"{definition.name}: {name} has a meaning of its own. Give the parameter another name."
                )
            found[name] = parameter.parse
    return found


def applies(name: str, algorithm: str) -> bool:
    definition = definition_of(algorithm)
    if name == "moves":
        return definition.effort == name
    return name in definition.parameters or (name in PARSERS and name not in PARAMETERS)


def refuse_unused(names: Iterable[str], algorithms: list[str]) -> None:
    for name in sorted(names):
        if not any(applies(name, algorithm) for algorithm in algorithms):
            owners = " or ".join(definition_of(algorithm).name for algorithm in algorithms)
            raise InputError(f"{name} is not a setting of {owners}. Leave it out, or choose another algorithm.")


def settings_from(given: dict[str, Any]) -> Settings:
    """Leaves out the parameters of other algorithms, so that one grid or study can hold several."""
    algorithm = given.get("algorithm", DEFAULT)
    return Settings(**{name: value for name, value in given.items() if applies(name, algorithm)})
