"""Every search and island setting, declared once for the command line, TOML files and Python."""

from dataclasses import dataclass, make_dataclass
from typing import TYPE_CHECKING, Any

from bfpa_ray import values
from bfpa_ray.algorithms.registry import BUILT_IN, DEFAULT, algorithm_reference, definition_of
from bfpa_ray.values import Amount, Choice, Number, checked, option, parsers, whole

TOPOLOGIES = ("none", "ring", "torus", "star", "full")
PAPER_ITERATIONS = 1000
BUDGETS = ("iterations", "evaluations", "moves", "time_limit")
STOPS = (*BUDGETS, "target", "patience")


def _algorithm_fields() -> list[tuple[str, Any, Any]]:
    """A field for the algorithm, and one for each parameter of the built-in ones."""
    fields = {"algorithm": option(algorithm_reference, f"{', '.join(BUILT_IN)}.", DEFAULT)}
    for definition in BUILT_IN.values():
        owner = "" if definition.name == DEFAULT else f"{definition.name}: "
        for name, parameter in definition.parameters.items():
            fields.setdefault(name, option(parameter.parse, owner + parameter.help))
    return [(name, Any, field) for name, field in fields.items()]


_AlgorithmSettings: Any = make_dataclass("_AlgorithmSettings", _algorithm_fields(), frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Settings(_AlgorithmSettings):
    """How one run searches. What is left out takes the algorithm's default; for bfpa, the paper's."""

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

    if TYPE_CHECKING:

        def __init__(self, **settings: Any) -> None: ...

    def __post_init__(self) -> None:
        state: Any = vars(self)  # Frozen for everyone else.
        definition = definition_of(checked("algorithm", algorithm_reference, self.algorithm or DEFAULT))
        for name, parse in PARSERS.items():
            parameter = definition.parameters.get(name)
            default = parameter.default if parameter else getattr(Settings, name)
            value = default if state[name] is None else checked(name, parse, state[name])
            # A setting of another algorithm is dropped, so that one grid can hold several algorithms.
            state[name] = value if parameter or name not in PARAMETERS else None
        if definition.effort != "moves":
            state["moves"] = None
        if all(state[budget] is None for budget in BUDGETS):
            state["iterations"] = PAPER_ITERATIONS

    def as_dict(self) -> dict[str, Any]:
        """The settings that apply, as a TOML file would give them."""
        return {name: value for name, value in vars(self).items() if value is not None}


PARSERS = parsers(Settings)
PARAMETERS = parsers(_AlgorithmSettings).keys() - {"algorithm"}
