"""The options of commands, apart from the settings of the search."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from bfpa_ray.errors import InputError
from bfpa_ray.inputs.start import Start, parse_start
from bfpa_ray.values import Choice, Number, flag, option, share, text, validate, whole

STORAGE_VARIABLE = "BFPA_STORAGE"  # Stands in for tune's --storage, whose URL may hold a password.


class Extras(NamedTuple):
    """What is stored of a run beside its row."""

    migrations: bool = False
    populations: bool = False
    traces: str = "full"

    def logs(self) -> tuple[bool, bool]:
        """Tell whether the search itself must log migrations, and improvements."""
        return self.migrations, self.traces == "improvements"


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

    def __post_init__(self) -> None:
        validate(self)

    def extras(self) -> Extras:
        return Extras(self.log_migrations, self.keep_population, self.traces)


@dataclass(frozen=True, kw_only=True)
class Where:
    """Where the work is done. Nothing here changes a result."""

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


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    time_limit: float | None = option(Number(0, above=True), "Stop after this many seconds.", metavar="SECONDS")
    gap: Any = option(share, "Stop once the gap is at most this, as in 0.5% or 0.005.", metavar="SHARE")
    start: Start | None = option(
        parse_start, "Start from this plan: an earlier --out or --json, or a list of sites.", metavar="FILE"
    )
    exact: bool = option(flag, "Go on to prove the optimum with HiGHS.", False)
    seed: int = option(whole(0), "The root of every random stream.", 0)

    def __post_init__(self) -> None:
        validate(self)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
