"""The instances of a repeated experiment, made from the numbers that its folder keeps."""

from collections.abc import Mapping, Sequence
from typing import Any

from bfpa_ray.core.files import StoragePath, cause_of
from bfpa_ray.core.reading.toml import Document
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.command import INSTANCES_ONLY
from bfpa_ray.runner.experiment.config import Config
from bfpa_ray.runner.results.archive import problem_of
from bfpa_ray.runner.results.encoding import arrays_in
from bfpa_ray.runner.results.schema import NUMBERS
from bfpa_ray.search.instances.sources import load_all
from bfpa_ray.search.problem import Problem

_CURE = "Name the instances in the command."


class KeptInstances(Config):
    """A request whose instances come from a folder's kept numbers and code.

    No table is read again, so a reader that has since grown stricter cannot refuse one.

    Args:
        document: The options with which the files were once read.
        records: The folder's record of every instance: its name, its hash, and under NUMBERS the path of its arrays.
        code: FILE.py:NAME for the instances that are more than numbers.
    """

    def __init__(self, document: Document, records: Sequence[Mapping[str, str]], code: Sequence[str]) -> None:
        super().__init__(INSTANCES_ONLY, document, [], {})
        self._records = records
        self._base = document.base.absolute()
        self._code = [str(self._base / source) for source in code]

    def problems(self, key: str = "instances") -> list[Problem]:
        """Make the recorded instances, in their recorded order."""
        problems = [self._problem_of(record) for record in self._records if NUMBERS in record]
        known = {(problem.name, problem.fingerprint) for problem in problems}
        problems += [problem for problem in load_all(self._code) if (problem.name, problem.fingerprint) not in known]
        names = {problem.name for problem in problems}
        for record in self._records:
            if record["name"] not in names:
                raise InputError(f"{self._base}: does not have the instance {quoted(record['name'])}. {_CURE}")
        order = {record["name"]: number for number, record in enumerate(self._records)}
        return sorted(problems, key=lambda problem: order.get(problem.name, len(order)))

    def instance_keys(self, key: str = "instances") -> dict[str, Any]:
        files = [str(self._base / record[NUMBERS]) for record in self._records if NUMBERS in record]
        return super().instance_keys(key) | {"instances": files + self._code}

    def _problem_of(self, record: Mapping[str, str]) -> Problem:
        path = self._base / record[NUMBERS]
        problem = problem_in(path)
        if problem.fingerprint != record["hash"]:
            raise InputError(f"{path}: has other numbers than the runs of {problem.name} had. {_CURE}")
        return problem


def problem_in(path: StoragePath) -> Problem:
    """Make a problem from a file of kept numbers."""
    try:
        return problem_of(arrays_in(path.read_bytes()))
    except PermissionError:
        raise InputError(
            f"{path}: only its owner may read it. Ask them for it, or name the instances in the command."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}. {_CURE}") from None
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be read ({error}). {_CURE}") from None
