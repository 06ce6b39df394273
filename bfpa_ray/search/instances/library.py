"""Finding published instances by name: under $BFPA_DATA, in the cache, or where they were published."""

import http.client
import logging
import os
import tempfile
import urllib.request
from functools import cached_property
from pathlib import Path

from bfpa_ray.core.doubts import accepting
from bfpa_ray.core.files import cache_folder, replacing
from bfpa_ray.core.reading.text import stem
from bfpa_ray.errors import InputError
from bfpa_ray.search.best_known import Benchmark, benchmarks
from bfpa_ray.search.family import families
from bfpa_ray.search.instances.files import open_tokens
from bfpa_ray.search.instances.reading import CHECKS
from bfpa_ray.search.problem import Problem

MAX_DOWNLOAD_BYTES = 16 * 1024**2

log = logging.getLogger(__name__)


def benchmark_names() -> dict[str, list[Benchmark]]:
    """List what each benchmark name and set stands for."""
    names = {benchmark.name: [benchmark] for benchmark in benchmarks()}
    for benchmark in benchmarks():
        names.setdefault(benchmark.collection, []).append(benchmark)
    for family in families().values():
        for name, members in family.benchmark_sets().items():
            names[name] = [names[member][0] for member in members]
    return names


class Library:
    """The files of published instances on this machine, and those that can be downloaded."""

    def __init__(self) -> None:
        self._cache = cache_folder() / "instances"

    def load(self, benchmark: Benchmark) -> Problem:
        """Read a benchmark from the first local file that has its name and its numbers, or else download it."""
        file = benchmark.file_name()
        rejections = ""  # Why the local files of that name were not used.
        for path in self._files_by_stem.get(_lower_stem(file), []):
            try:
                return _read_and_verify(path, benchmark)
            except InputError as error:
                rejections += f"{error} "
        cache_file = self._cache / file
        cure = f"as {cache_file}, or anywhere under the folder that BFPA_DATA names."
        url = families()[benchmark.family].download_url(benchmark)
        if not url:
            raise InputError(f"{rejections}{benchmark.name} ({benchmark.collection}) was not found. Save it {cure}")
        try:
            problem = _download(url, cache_file, benchmark)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"{rejections}{benchmark.name} could not be downloaded ({error}). Save {url} {cure}"
            ) from None
        if rejections:
            log.warning("%sThe download is used instead.", rejections)
        return problem

    @cached_property
    def _files_by_stem(self) -> dict[str, list[Path]]:
        """All the files under BFPA_DATA, and then those in the cache."""
        files: dict[str, list[Path]] = {}
        for root in filter(None, (os.environ.get("BFPA_DATA"), str(self._cache))):
            for folder, subfolders, names in os.walk(Path(root).expanduser()):
                subfolders.sort()  # The walk follows this order.
                for name in sorted(names):
                    files.setdefault(_lower_stem(name), []).append(Path(folder, name))
        return files


def _lower_stem(file_name: str) -> str:
    return stem(Path(file_name)).lower()


def _read_and_verify(path: Path, benchmark: Benchmark) -> Problem:
    """Read a benchmark from a file, and refuse the file unless it has the published numbers."""
    family = families()[benchmark.family]
    options = benchmark.options()
    # The checks for suspect input are waived, since the hash of the numbers shows whether they are right.
    with accepting(CHECKS), open_tokens(path) as tokens:
        problem = family.read_file(tokens, options)
        if options:
            (problem,) = family.variants(problem, options)
    if problem.fingerprint != benchmark.fingerprint:
        raise InputError(f"{path}: its numbers are not those of the published {benchmark.name}.")
    problem.name = benchmark.name
    return problem


def _download(url: str, cache_file: Path, benchmark: Benchmark) -> Problem:
    """Download a benchmark. If it has the published numbers, keep its file as `cache_file`."""
    log.info("Downloading %s", url)
    with urllib.request.urlopen(url, timeout=20) as response:
        content = response.read(MAX_DOWNLOAD_BYTES)
    with tempfile.NamedTemporaryFile() as received:
        Path(received.name).write_bytes(content)
        try:
            problem = _read_and_verify(Path(received.name), benchmark)
        except InputError:
            raise ValueError("the server sent other numbers than the published ones") from None
    try:
        with replacing(cache_file) as draft:
            draft.write_bytes(content)
    except OSError as error:
        log.warning("%s could not be cached: %s.", cache_file, error.strerror)
    return problem
