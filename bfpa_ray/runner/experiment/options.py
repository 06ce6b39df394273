"""The options of commands, apart from the settings of the search."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from bfpa_ray.core.values import Choice, Number, flag, option, share, text, validate, whole
from bfpa_ray.errors import InputError
from bfpa_ray.search.start import Start, parse_start

STORAGE_VARIABLE = "BFPA_STORAGE"  # Stands in for tune's --storage, whose URL may hold a password.
LATER_OPTIONS = ("trace_every", "log_islands", "keep_state")


class Extras(NamedTuple):
    """What is stored of a run beside its row."""

    migrations: bool = False
    populations: bool = False
    traces: str = "full"
    trace_every: int = 0
    islands: bool = False
    states: bool = False

    def logs(self) -> dict[str, Any]:
        """Say what the search itself must do for these, as arguments of an Archipelago."""
        logs = {"log_migrations": self.migrations, "log_improvements": self.traces == "improvements"}
        return logs | {"trace_every": self.trace_every, "log_islands": self.islands, "keep_state": self.states}


@dataclass(frozen=True, kw_only=True)
class Repetition:
    replicates: int = option(whole(1, 10**7), "Runs of each instance and setting.", 30)
    seed: int = option(whole(0), "The root of every random stream.", 0)
    log_migrations: bool = option(flag, "Store every migrant in DIR/migrations.", False)
    keep_population: bool = option(flag, "Store every run's final members in DIR/populations.", False)
    traces: str = option(
        Choice(("full", "thin", "improvements", "none")),
        "What to store of each run's progress: full, thin (a quarter), improvements (each new best cost) or none.",
        "full",
    )
    trace_every: int | None = option(whole(1), "Iterations between the rows of a trace; by default, the gaps grow.")
    log_islands: bool = option(flag, "Store the diversity between islands, and how the best solution spread.", False)
    keep_state: bool = option(flag, "Store every run's state in DIR/states, for a larger budget to go on from.", False)

    def __post_init__(self) -> None:
        validate(self)
        if self.trace_every and self.traces != "full":
            raise InputError(f"trace_every spaces full traces, but traces is {self.traces}. Leave out one of them.")

    def describe(self) -> dict[str, Any]:
        """Return it for the record. Later options stay out while unused, so that a command stays one entry."""
        return {name: value for name, value in vars(self).items() if value or name not in LATER_OPTIONS}

    def extras(self) -> Extras:
        later = self.trace_every or 0, self.log_islands, self.keep_state
        return Extras(self.log_migrations, self.keep_population, self.traces, *later)


@dataclass(frozen=True, kw_only=True)
class Where:
    """Where the work is done. Nothing here changes a result, unless that has a time limit."""

    workers: int | None = option(
        whole(1, 100_000), "Use at most this many worker processes; by default, one for each core."
    )
    address: str | None = option(
        text, "Join this Ray cluster, or auto to find one; also RAY_ADDRESS.", metavar="HOST:PORT"
    )
    placement: str = option(
        Choice(("auto", "pack", "threads", "spread")),
        "Put a run's islands on one worker (pack), on threads, or on several workers (spread).",
        "auto",
    )
    local: bool = option(flag, "Work in this process, without Ray.", False)

    def __post_init__(self) -> None:
        validate(self)
        if self.local and self.address:
            raise InputError("local and address contradict each other; give one of them.")

    def cluster_address(self) -> str | None:
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address

    def threads(self) -> int:
        """Count the threads that a solve may use on this machine."""
        return 1 if self.local else min(self.workers or core_count(), core_count())


def _folder(value: Any) -> str:
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    time_limit: float | None = option(Number(0, above=True), "Stop after this many seconds.", metavar="SECONDS")
    gap: Any = option(share, "Stop once the gap is at most this, as in 0.5% or 0.005.", metavar="SHARE")
    start: Start | None = option(
        parse_start, "Start from this plan: an earlier --out or --json, or a list of sites.", metavar="FILE"
    )
    exact: bool = option(flag, "Go on until the optimum is proved.", False)
    checkpoint: Any = option(
        _folder, "Keep the proof of --exact here, so that it can resume; or s3://BUCKET/PATH.", metavar="DIR"
    )
    seed: int = option(whole(0), "The root of every random stream.", 0)

    def __post_init__(self) -> None:
        validate(self)
        if self.checkpoint and not self.exact:
            raise InputError("--checkpoint keeps a proof, so it needs --exact.")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
