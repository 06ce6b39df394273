"""Independent checks, and ways to compare and disturb experiments."""

import contextlib
import itertools
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye_array, hstack, kron

from bfpa_ray import Instance
from bfpa_ray.core.files import cache_folder
from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.search.algorithms.registry import BUILT_IN
from tests.isolation import make_quiet_home

ROOT = Path(__file__).parent.parent
BFPA = [str(Path(sys.executable).with_name("bfpa"))]
with_versions = pytest.mark.skipif("BFPA_VERSIONS" not in os.environ, reason="scripts/versions runs it")
at_the_pins = pytest.mark.skipif(
    Path(sys.prefix).resolve() != (ROOT / ".venv").resolve(), reason="needs the versions of constraints.txt"
)
_KEYS = {
    "runs": ["run_id"],
    "traces": ["run_id", "island", "iteration"],
    "migrations": ["run_id", "iteration", "to_island"],
    "quantities": ["run_id", "island", "name", "iteration"],
    "diversity": ["run_id", "iteration"],
    "islands": ["run_id", "island"],
    "populations": ["run_id", "island", "member"],
    "assignments": ["run_id"],
}


def plain_cost(fixed, service, sites):
    if not len(sites):
        return math.inf
    return math.fsum([fixed[site] for site in sites] + [min(column[site] for site in sites) for column in service.T])


def brute_force(fixed, service, must_open=()):
    subsets = (
        set(sites) for size in range(len(fixed)) for sites in itertools.combinations(range(len(fixed)), size + 1)
    )
    return min(plain_cost(fixed, service, sites) for sites in subsets if sites >= set(must_open))


def highs_optimum(fixed, service, relaxed=False):
    """By SciPy's own copy of HiGHS, on a model that shares no code with the product's."""
    n, m = service.shape
    served = hstack([np.zeros((m, n)), kron(np.ones((1, n)), eye_array(m))])
    opened = hstack([-kron(eye_array(n), np.ones((m, 1))), eye_array(n * m)])
    allowed = np.isfinite(costs := np.append(fixed, service))
    return milp(
        np.where(allowed, costs, 0),
        constraints=[LinearConstraint(served, 1, 1), LinearConstraint(opened, ub=0)],
        integrality=np.arange(n + n * m) < (0 if relaxed else n),
        bounds=Bounds(0, allowed.astype(float)),
        options={"mip_rel_gap": 0},
    ).fun


def links_of(instance):
    return instance.tables([NEIGHBOURHOOD])[NEIGHBOURHOOD]


@st.composite
def small_instances(draw):
    """With zeros, ties, fractions, one site, one customer and forbidden links."""
    n = draw(st.integers(1, 7))
    m = draw(st.integers(1, 7))
    costs = draw(st.sampled_from([st.integers(0, 3), st.integers(0, 1000), st.floats(0, 100), st.floats(1e6, 1e6 + 1)]))
    forbidden = st.just(draw(st.sampled_from([0, 1e6, 1e20, 1e300, math.inf])))
    fixed = np.array(draw(st.lists(costs, min_size=n, max_size=n)), float)
    service = np.array(draw(st.lists(costs | forbidden, min_size=n * m, max_size=n * m)), float).reshape(n, m)
    for customer in range(m):
        service[draw(st.integers(0, n - 1)), customer] = draw(costs)
    return Instance(fixed, service)


def shorten_pilots(monkeypatch):
    monkeypatch.setattr(BUILT_IN["memetic"], "pilot", {"iterations": 2})


def stored(folder):
    """Every dataset as plain Arrow sees it, in a fixed order and without timings. Duplicates would show."""
    tables = {}
    for name, keys in _KEYS.items():
        if list(Path(folder, name).glob("*.parquet")):
            table = pq.read_table(Path(folder, name)).sort_by([(key, "ascending") for key in keys])
            tables[name] = table.select([column for column in table.column_names if "seconds" not in column])
    return tables


def assert_same_results(folder, expected):
    found = stored(folder)
    wanted = stored(expected)
    assert found.keys() == wanted.keys()
    for name, table in wanted.items():
        assert len(table) > 0
        assert found[name].equals(table), f"{name} differ"


def count_runs(folder):
    return sum(pq.read_metadata(path).num_rows for path in Path(folder, "runs").glob("*.parquet"))


def count_saved(folder):
    """With the runs that are pending."""
    return sum(len(part) for part in read_parts(Path(folder), "runs", ["replicate"]))


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen([*BFPA, *map(str, arguments)], **pipes, **options)


def finish(process, status=0):
    try:
        output, errors = process.communicate(timeout=300)
    except subprocess.TimeoutExpired:
        process.kill()
        raise
    assert process.returncode == status, errors
    return output, errors


def wait_for(condition, process=None, seconds=180):
    ends = time.monotonic() + seconds
    while not (value := condition()):
        assert process is None or process.poll() is None, f"it ended too soon: {process.communicate()}"
        assert time.monotonic() < ends, "it never happened"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def ray_environment(home):
    """For `ray start` and those who join it, with a home folder of their own."""
    make_quiet_home(home)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_AUTH")}
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return inherited | {"HOME": str(home), "PATH": path, "BFPA_CACHE": str(cache_folder()), "PYTHONUNBUFFERED": "1"}


@contextlib.contextmanager
def ray_node(command, environment, cwd=None):
    """Keep a `ray start --block` running, and yield the folder of its files.

    In Ray's usual folder, its address would mislead any later `ray.init()`.
    """
    with tempfile.NamedTemporaryFile() as log, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        process = psutil.Popen(command, env=environment | {"RAY_TMPDIR": folder}, stdout=log, stderr=log, cwd=cwd)
        try:
            wait_for(lambda: "Ray runtime started" in Path(log.name).read_text(), process)
            yield Path(folder)
        finally:
            print(Path(log.name).read_text())  # Shown if the test fails.
            family = [*process.children(recursive=True), process] if process.poll() is None else []
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            psutil.wait_procs(family, timeout=10)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def raylet_of(driver):
    (raylet,) = (child for child in driver.children() if child.name() == "raylet")
    return raylet


def session_folder_of(driver):
    """The private folder around the files of the Ray that a driver has started."""
    (word,) = (word for word in raylet_of(driver).cmdline() if word.startswith("--temp_dir="))
    return Path(word.removeprefix("--temp_dir=")).parent


def actors_under(process):
    """The island actors among the descendants of a process that the caller started."""
    found = []
    for child in process.children(recursive=True):
        try:
            if "".join(child.cmdline()[:1]).startswith("ray::IslandActor"):
                found.append(child)
        except psutil.NoSuchProcess:
            continue
    return found
