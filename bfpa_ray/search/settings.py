"""Every search and island setting, declared once for the command line, TOML files and Python."""

from dataclasses import dataclass
from typing import Any

from bfpa_ray import values
from bfpa_ray.values import Amount, Choice, Number, checked, option, parsers, whole

ALGORITHMS = ("bfpa", "bfpa-nm", "fpa", "memetic")
SCHEDULES = ("table1", "eq9")
TOPOLOGIES = ("none", "ring", "torus", "star", "full")
PAPER_ITERATIONS = 1000

_PAPER = {"p": 0.75, "xover_prob": 0.2, "phi": 0.0025, "step_size": "0.1n", "pop_size": "1n"}
DEFAULTS: dict[str, dict[str, Any]] = {
    "bfpa": _PAPER,
    "bfpa-nm": _PAPER,
    "fpa": _PAPER | {"p": 0.84, "levy_scale": 0.37, "sigmoid_range": 15.9},  # Chosen by tuning/fpa.toml.
    # Chosen by tuning/memetic.toml.
    "memetic": {
        "p": 0.4,
        "xover_prob": 0.65,
        "phi": 0.0,
        "step_size": 4.0,
        "pop_size": 15,
        "tabu_depth": 84,
        "tabu_tenure": 15,
        "restart_after": 11,
    },
}
_OPTIONAL = ("iterations", "evaluations", "moves", "time_limit", "target", "patience")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How one run searches. What is left out takes the algorithm's default; for bfpa, the paper's."""

    algorithm: str = option(Choice(ALGORITHMS), "bfpa, bfpa-nm (no mutation), fpa or memetic.", "bfpa")
    p: float = option(Number(0, 1), "Chance that the parent is the best solution, g*.")
    xover_prob: float = option(Number(0, 1), "Chance that an offspring keeps the member's own bit.")
    phi: float = option(Number(0, 1), "How fast the step size decays.")
    step_size: float | str = option(Amount(Number(0, above=True)), "Bits flipped at first: 3 or 0.1n.")
    pop_size: int | str = option(Amount(whole(2, 10**6)), "Members of each island: 50 or 1n.")
    schedule: str = option(Choice(SCHEDULES), "The decay: table1, or eq9 as printed.", "table1")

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

    tabu_depth: int | None = option(whole(0), "memetic: moves without progress that end a local search.")
    tabu_tenure: int | None = option(whole(1, 10**6), "memetic: most moves that a flip stays tabu.")
    restart_after: int | None = option(whole(0), "memetic: iterations without progress before a restart.")
    levy_scale: float | None = option(Number(0, above=True), "fpa: the scale of Lévy steps.")
    sigmoid_range: float | None = option(Number(0, above=True), "fpa: positions stay within ± this.")

    def __post_init__(self) -> None:
        state = vars(self)  # Frozen for everyone else.
        defaults = DEFAULTS[checked("algorithm", PARSERS["algorithm"], self.algorithm)]
        for name, parse in PARSERS.items():
            given = state[name]
            value = defaults.get(name, getattr(Settings, name)) if given is None else checked(name, parse, given)
            # A setting of another algorithm is dropped, so that one grid can hold several algorithms.
            applies = name in defaults or name in _OPTIONAL or getattr(Settings, name) is not None
            state[name] = value if applies else None
        if self.algorithm != "memetic":
            state["moves"] = None
        if all(state[budget] is None for budget in ("iterations", "evaluations", "moves", "time_limit")):
            state["iterations"] = PAPER_ITERATIONS

    def as_dict(self) -> dict[str, Any]:
        """The settings that apply, as a TOML file would give them."""
        return {name: value for name, value in vars(self).items() if value is not None}


PARSERS = parsers(Settings)
