"""What a study takes over from the sweep or the study that it begins from, and how its folder keeps that.

The study's own folder has a copy of it all. So the study goes on in the same way, whatever becomes of the earlier one.
A *point* is a value for each dimension of the study's space. Trial 0 is the setting that the study starts from. The
*final* gives the best trials, the *finalists*, more runs to choose the winner.
"""

import hashlib
import json
from typing import Any, NamedTuple

import pyarrow as pa

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import read_part, write_part
from bfpa_ray.runner.results.schema import EARLIER, EARLIER_RUNS


class Inheritance(NamedTuple):
    """What a study takes over.

    Attributes:
        name: That of the earlier folder.
        is_of_sweep: Whether that had a sweep, and not a study.
        size: How many runs that sweep had then, or how many trials that study had.
        best: The values of the earlier experiment's best setting, from which the study's trial 0 is made.
        defaults: The earlier options, for those that the study is not given.
        points: The earlier settings that become the study's first trials, best first.
        most_replicates: For each of those, the replicates after which its trial ends, or 0 for no such limit.
        final_replicates: How many replicates, over all finalists, the final needs to choose among those.
        runs: The earlier runs, with the columns by which a study scores them.
    """

    name: str
    is_of_sweep: bool
    size: int
    best: dict[str, Any]
    defaults: dict[str, Any]
    points: list[dict[str, Any]]
    most_replicates: list[int]
    final_replicates: int
    runs: pa.Table

    def identity(self) -> str:
        """Name it for the record, so that a study is not resumed from another."""
        digest = hashlib.sha256(json.dumps([self.best, self.defaults, self.points], sort_keys=True).encode())
        return f"{self.name}@{digest.hexdigest()[:8]}"

    def write(self, folder: StoragePath) -> None:
        """Keep it in a study's folder, unless that has it already."""
        if not (folder / EARLIER).exists():
            write_part(folder / EARLIER_RUNS, self.runs)
            fields = {name: value for name, value in self._asdict().items() if name != "runs"}
            write_text(folder / EARLIER, json.dumps(fields) + "\n")


def stored_inheritance(folder: StoragePath) -> Inheritance | None:
    """Read what the study in a folder took over, or return None if there is no such study."""
    if not (folder / EARLIER).exists():
        return None
    runs = read_part(folder / EARLIER_RUNS)
    try:
        return Inheritance(**json.loads((folder / EARLIER).read_bytes()), runs=runs)
    except (ValueError, TypeError) as error:
        raise InputError(f"{folder / EARLIER}: cannot be read ({error}).") from None
