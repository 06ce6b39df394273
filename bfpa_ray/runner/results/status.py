"""What the latest command in a folder last said of its progress."""

import json
import time
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.locks import has_ended, this_process

STATUS = "status.json"
SECONDS_BETWEEN_STATUSES = 2.0


@dataclass
class Status:
    """The progress of a command, as `status.json` stores it."""

    done: int
    total: int
    unit: str  # runs or trials.
    running: bool = False
    workers: int = 0
    seconds_left: float | None = None
    unfinished: int = 0  # The runs that are part of the way.
    # Of some of those: run_id, instance, cost, gap, share (of the budget) and seconds.
    best_so_far: list[dict[str, Any]] = field(default_factory=list)
    process: dict[str, Any] = field(default_factory=this_process)
    written: float = field(default_factory=time.time)  # When, in Unix time.

    def was_killed(self) -> bool:
        """Tell whether the command's process has ended without saying so."""
        return self.running and has_ended(self.process)


def write_status(folder: StoragePath, status: Status) -> None:
    write_text(folder / STATUS, json.dumps(asdict(status)), durable=False)


def read_status(folder: StoragePath) -> Status | None:
    """Read a folder's status, or return None if it has none."""
    try:
        stored = json.loads((folder / STATUS).read_bytes())
        return Status(**{declared.name: stored[declared.name] for declared in fields(Status)})
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / STATUS}: cannot be read ({error}). The next command writes it anew.") from None
