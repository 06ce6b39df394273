"""The cache of machine code, as new processes find it."""

import os
import resource
import signal
import subprocess
import sys

import pytest

from bfpa_ray.core.compiled import cache
from tests.support import ROOT, finish, start

SCRIPT = """
import logging
from bfpa_ray.core.compiled.kernels import callable_anywhere

logging.basicConfig()

@callable_anywhere
def double(x):
    return 2 * x

results = [double(21), double(0.25), double(1j)]  # Each type has a file of its own.
outcomes = {0: "loaded", len(results): "compiled"}
print(*results, outcomes.get(len(double.stats.cache_misses), "mixed"))
"""
DAMAGES = {
    "cut": lambda code: code[: len(code) // 2],
    "zeros": lambda code: bytes(len(code)),
    "one byte": lambda code: code.replace(b"ELF", b"ELG"),
}


@pytest.fixture
def run(tmp_path):
    """Run the script in a new process. Returns whether all its code was "compiled" or "loaded", and its warnings."""

    def call(prelude="", preexec_fn=None, **variables):
        environment = os.environ | {"BFPA_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
        environment.pop("NUMBA_CACHE_DIR", None)
        environment |= variables
        command = [sys.executable, "-c", prelude + SCRIPT]
        done = subprocess.run(command, env=environment, preexec_fn=preexec_fn, capture_output=True, text=True)
        assert done.stdout.startswith("42 0.5 2j "), done.stderr
        return done.stdout.split()[-1], done.stderr

    return call


@pytest.mark.slow
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path):
    run()
    for path, damage in zip(sorted(tmp_path.rglob("*.nbc")), DAMAGES.values(), strict=True):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [("compiled", ""), ("loaded", "")]


@pytest.mark.slow
def test_a_full_disk_costs_only_time_and_gets_one_warning(run, tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    outcome, errors = run(preexec_fn=limit_file_size, PYTHONDONTWRITEBYTECODE="1")
    assert (outcome, errors.count("\n")) == ("compiled", 1)
    assert "File too large; BFPA_CACHE" in errors
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.slow
def test_a_folder_that_cannot_be_made_gives_way_to_a_temporary_one_and_that_to_none(run, tmp_path):
    (tmp_path / "cache").touch()
    assert [run(), run()] == [("compiled", ""), ("loaded", "")]
    (tmp_path / f"bfpa-ray-{os.getuid()}").rename(tmp_path / "moved")
    (tmp_path / f"bfpa-ray-{os.getuid()}").touch()
    assert "cannot be kept" in run()[1]


@pytest.mark.slow
def test_nothing_is_loaded_from_a_folder_that_others_can_write_to(run, tmp_path):
    assert run(preexec_fn=lambda: os.umask(0o002)) == ("compiled", "")
    assert run() == ("loaded", "")
    (tmp_path / "cache").chmod(0o777)
    outcome, errors = run()
    assert outcome == "compiled"
    assert f"since others can write to {tmp_path.resolve() / 'cache'}. BFPA_CACHE may" in errors
    assert "NUMBA_CACHE_DIR may" in run(NUMBA_CACHE_DIR=str(tmp_path / "cache"))[1]


def test_numbas_switch_for_debugging_is_refused_by_name():
    command = start("solve", "kg-a:9", "--local", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert finish(command, 2)[1].startswith("error: NUMBA_DISABLE_JIT is set")


@pytest.mark.slow
def test_unlike_processors_share_a_folder_but_no_file(run, tmp_path):
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [run()[0], run(**other)[0], run()[0], run(**other)[0]] == ["compiled", "compiled", "loaded", "loaded"]
    assert len([*tmp_path.rglob("*.nbc")]) == 2 * 3


@pytest.mark.slow
def test_a_file_system_without_locks_keeps_kernels_all_the_same(run):
    prelude = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
from bfpa_ray.core.compiled.kernels import Kernel
assert Kernel(lambda x: x + 1)(1) == 2
"""
    assert [run(prelude), run(prelude)] == [("compiled", ""), ("loaded", "")]


def test_the_search_compiles_once_and_outside_the_package():
    script = """
import bfpa_ray
from bfpa_ray.core.compiled.cache import KernelCache

save = KernelCache.save_overload

def save_aloud(*arguments):
    print("saved")
    save(*arguments)

KernelCache.save_overload = save_aloud
print(len(bfpa_ray.run("kg-a:9", bfpa_ray.Grid(algorithm="bfpa,ga"), replicates=1, local=True)))
"""
    command = [sys.executable, "-c", script]
    subprocess.check_output(command)
    assert subprocess.check_output(command, text=True) == "2\n"
    assert not [*(ROOT / "bfpa_ray").rglob("*.nbc")]


def test_only_one_comes_first_at_a_time():
    name = f"test-{os.getpid()}"
    with cache.coming_first(name) as first, cache.coming_first(name) as second:
        assert (first, second) == (True, False)
    with cache.coming_first(name) as later:
        assert later
