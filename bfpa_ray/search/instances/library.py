"""Finding published instances by name: under BFPA_DATA, in the cache, or at OR-Library."""

import http.client
import os
import tempfile
import urllib.request
from functools import cached_property
from pathlib import Path
from typing import Any

from bfpa_ray.core.doubts import CHECKS, accepting
from bfpa_ray.core.files import cache_folder, replacing
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.formats.reader import read_problem
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.variants import constrained
from bfpa_ray.search.best_known import Benchmark, benchmarks
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.problem import Problem

ORLIB_URL = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files"
MAX_DOWNLOAD_BYTES = 16 * 1024**2
PAPER = tuple(f"cap{size}{number}" for size in (7, 10, 13) for number in range(1, 5))

log = logger(__name__)


def benchmark_names() -> dict[str, list[Benchmark]]:
    """List what each benchmark name and set stands for."""
    names = {benchmark.name: [benchmark] for benchmark in benchmarks()}
    names["paper"] = [names[name][0] for name in PAPER]
    for benchmark in benchmarks():
        names.setdefault(benchmark.family, []).append(benchmark)
    # These two belong to another set as well, which must keep its members.
    names["koerkel-ghosh-750c"] = sorted(
        [*names["ga750c-1"], *names["gs750c-1"], *names["koerkel-ghosh-750c"]], key=lambda one: one.name
    )
    return names


class Library:
    def __init__(self) -> None:
        self._cache = cache_folder() / "instances"

    def load(self, benchmark: Benchmark) -> Problem:
        passed_over = ""
        file = benchmark.recipe.partition(" ")[0] or f"{benchmark.name}.txt"
        for path in self._files.get(stem(Path(file)).lower(), []):
            try:
                return _verified(path, benchmark)
            except InputError as error:
                passed_over += f"{error} "
        target = self._cache / file
        cure = f"as {target}, or anywhere under the folder that BFPA_DATA names."
        if not benchmark.family.startswith("orlib"):
            raise InputError(f"{passed_over}{benchmark.name} ({benchmark.family}) was not found. Save it {cure}")
        url = f"{os.environ.get('BFPA_ORLIB_URL', ORLIB_URL).rstrip('/')}/{target.name}"
        try:
            problem = _download(url, target, benchmark)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"{passed_over}{benchmark.name} could not be downloaded ({error}). Save {url} {cure}"
            ) from None
        if passed_over:
            log.warning("%sThe download is used instead.", passed_over)
        return problem

    @cached_property
    def _files(self) -> dict[str, list[Path]]:
        files: dict[str, list[Path]] = {}
        for root in filter(None, (os.environ.get("BFPA_DATA"), str(self._cache))):
            for folder, subfolders, names in os.walk(Path(root).expanduser()):
                subfolders.sort()
                for name in sorted(names):
                    files.setdefault(stem(Path(name)).lower(), []).append(Path(folder, name))
        return files


def _verified(path: Path, benchmark: Benchmark) -> Problem:
    options: dict[str, Any] = dict(one.split("=") for one in benchmark.recipe.split()[1:])
    reading = Reading(format=options.pop("format", None), rounding=options.pop("rounding", None))
    with accepting(CHECKS):  # The fingerprint settles every doubt.
        problem: Problem = read_problem(path, reading=reading, needs_fixed_costs=False)
        if options:
            problem = constrained(problem, Constraints(**options))
    if problem.fingerprint != benchmark.fingerprint:
        raise InputError(f"{path}: its numbers are not those of the published {benchmark.name}.")
    problem.name = benchmark.name
    return problem


def _download(url: str, target: Path, benchmark: Benchmark) -> Problem:
    log.info("Downloading %s", url)
    with urllib.request.urlopen(url, timeout=20) as response:
        content = response.read(MAX_DOWNLOAD_BYTES)
    with tempfile.NamedTemporaryFile() as received:
        Path(received.name).write_bytes(content)
        try:
            problem = _verified(Path(received.name), benchmark)
        except InputError:
            raise ValueError("the server sent other numbers than the published ones") from None
    try:
        with replacing(target) as draft:
            draft.write_bytes(content)
    except OSError as error:
        log.warning("%s could not be cached: %s.", target, error.strerror)
    return problem
