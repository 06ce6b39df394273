"""The options of commands, apart from the settings of the search."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import PATH_HINT, Choice, flag, text, whole
from bfpa_ray.errors import InputError

STORAGE_VARIABLE = "BFPA_STORAGE"  # Stands in for tune's --storage, whose URL may hold a password.
_OPTIONS_ADDED_LATER = ("trace_every", "log_islands", "keep_state")


class WhatToStore(NamedTuple):
    """What is stored of a run beside its row in the table of runs. The options of `Repetition` explain the fields."""

    migrations: bool = False
    populations: bool = False
    traces: str = "full"
    trace_every: int = 0
    islands: bool = False
    states: bool = False

    def logs(self) -> dict[str, Any]:
        """Say what the search itself must do for these, as arguments of the Archipelago that sets up the islands."""
        # The names of kept states hash this dict, so its keys and their order must stay.
        return {
            "log_migrations": self.migrations,
            "log_improvements": self.traces == "improvements",
            "trace_every": self.trace_every,
            "log_islands": self.islands,
            "keep_state": self.states,
        }


@dataclass(frozen=True, kw_only=True)
class Destination(OptionGroup):
    """Where an experiment keeps its results."""

    out: str | None = option(
        text,
        "The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes.",
        metavar="DIR",
        hint=PATH_HINT,
        is_path=True,
    )


@dataclass(frozen=True, kw_only=True)
class Repetition(OptionGroup):
    """How often each instance and setting is run, and what is stored of a run."""

    heading = "Replicates, and what is stored"

    replicates: int = option(whole(1, 10**7), "Runs of each instance and setting.", 30)
    seed: int = option(whole(0), "The number from which all random numbers follow. Another seed gives fresh runs.", 0)
    log_migrations: bool = option(flag, "Store every migrant.", False)
    keep_population: bool = option(flag, "Store every run's final members.", False)
    traces: str = option(
        Choice(("full", "thin", "improvements", "none")),
        "What to store of each run's progress: full, thin (every fourth row), improvements (each new best) or none.",
        "full",
    )
    trace_every: int | None = option(
        whole(1), "Iterations between the rows of a trace; by default, the rows grow further apart."
    )
    log_islands: bool = option(flag, "Store the diversity between islands, and how the best solution spread.", False)
    keep_state: bool = option(flag, "Store every run's state, for a larger budget to go on from.", False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trace_every and self.traces != "full":
            raise InputError(f"trace_every spaces full traces, but traces is {self.traces}. Leave out one of them.")

    def describe(self) -> dict[str, Any]:
        """Return it for the record.

        Options that came after the first release stay out while unused, so that a repeated command is still one entry.
        """
        return {name: value for name, value in vars(self).items() if value or name not in _OPTIONS_ADDED_LATER}

    def to_store(self) -> WhatToStore:
        """Return what a worker must store of each run."""
        return WhatToStore(
            migrations=self.log_migrations,
            populations=self.keep_population,
            traces=self.traces,
            trace_every=self.trace_every or 0,
            islands=self.log_islands,
            states=self.keep_state,
        )


@dataclass(frozen=True, kw_only=True)
class Resources(OptionGroup):
    """Where the work is done. Nothing here changes a result, unless that has a time limit."""

    heading = "Where it runs"

    workers: int | None = option(
        whole(1, 100_000), "Use at most this many worker processes; by default, one for each core."
    )
    address: str | None = option(
        text, "Join this Ray cluster, or auto to find one; also RAY_ADDRESS.", metavar="HOST:PORT"
    )
    placement: str = option(
        Choice(("auto", "pack", "threads", "spread")),
        "Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto.",
        "auto",
    )
    local: bool = option(
        flag,
        "Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job.",
        False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.local and self.address:
            raise InputError("local and address contradict each other; give one of them.")

    def cluster_address(self) -> str | None:
        """Return the address of the cluster to join, or None if there is none."""
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address

    def threads(self) -> int:
        """Count the threads that a solve may use on this machine."""
        return 1 if self.local else min(self.workers or core_count(), core_count())


def core_count() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
