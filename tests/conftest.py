import gc
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from bfpa_ray.cli.main import exit_status
from bfpa_ray.runner.experiment.options import Resources
from tests.isolation import isolate_this_process

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

isolate_this_process()
# Ray's workers give way to other processes, so beside other tests they would take very long to start.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
os.environ.setdefault("MPLCONFIGDIR", str(Path(tempfile.gettempdir(), f"bfpa-matplotlib-{os.getuid()}")))

# A shell makes a job in the background ignore Ctrl-C, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

gc.set_threshold(50_000)  # As the command does. The default would walk all that Numba has made, over and over.
_shared_ray = []
RAY_ONLY_IN_SUBPROCESSES = ("test_interruptions", "test_submit", "test_same_bits", "test_given_clusters")


def group_of(item):
    if "idle_actors" in item.fixturenames:
        return "shared-ray"
    if item.path.parent.name == "runtime" and item.path.stem not in RAY_ONLY_IN_SUBPROCESSES:
        return "own-ray"
    return f"{item.path.parent.name}/{item.path.stem}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A process has one Ray session at a time, so the tests that share one go together, as do those that start one.

    The longest groups begin first. Every other file goes to whichever process is free.
    """
    longest = ["shared-ray", "own-ray", "runtime/test_interruptions", "results/test_outages", "tuning/test_study"]
    order = {group: place for place, group in enumerate(longest)}
    items.sort(key=lambda item: (order.get(group_of(item), len(order)), "new_actors" not in item.fixturenames))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
        if group_of(item) == "shared-ray" or item.path.parent.name == "runtime":
            item.add_marker(pytest.mark.slow)


def pytest_runtest_teardown(nextitem):
    if _shared_ray and not (nextitem and group_of(nextitem) == "shared-ray"):
        stack, _ = _shared_ray.pop()
        stack.close()


@pytest.fixture(autouse=True)
def plain_logger():
    """The command and some examples set the logger up for their process, which here is that of later tests too."""
    logger = logging.getLogger("bfpa_ray")
    logger.handlers = []
    logger.propagate = True
    logger.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("BFPA_DATA"):
        pytest.skip("needs the published instances: set BFPA_DATA to their folder")
    return Path(os.environ["BFPA_DATA"])


@pytest.fixture
def idle_actors():
    """Those of the shared Ray session, which lasts until the last test of its group."""
    from bfpa_ray.runner.runtime.session import session
    from tests.actors import IdleActors

    if not _shared_ray:
        stack = ExitStack()
        stack.enter_context(session(Resources(workers=2)))
        _shared_ray.append((stack, IdleActors()))
    return _shared_ray[0][1]


@pytest.fixture
def ray_session(idle_actors, monkeypatch):
    """The shared session, in which a run takes over the actors of the one before.

    Starting Ray or an actor takes longer than most tests' own work.
    """
    idle_actors.lend(monkeypatch)


@pytest.fixture
def new_actors(idle_actors):
    """The shared session, for tests of how actors begin and end."""
    idle_actors.dismiss()


@pytest.fixture
def short_pilots(monkeypatch):
    """For tests of studies whose subject is not the goal. A full pilot takes longer than all their trials."""
    from tests.support import shorten_pilots  # It loads SciPy, which the process that hands out tests has no use for.

    shorten_pilots(monkeypatch)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report's words and tables. Its figures are made, but not turned into pictures, which is slow."""
    monkeypatch.setattr("bfpa_ray.analysis.reports.figures.drawn", lambda figure, format: b"")
    monkeypatch.setattr("bfpa_ray.analysis.reports.page.single_panels", lambda plot: [])


@pytest.fixture
def png_only(monkeypatch):
    """For reports whose kinds of figure other tests write as PDF too, which takes as long again."""
    from bfpa_ray.analysis.reports import figures

    drawn = figures.drawn
    monkeypatch.setattr(figures, "drawn", lambda figure, format: drawn(figure, format) if format == "png" else b"")
    monkeypatch.setattr("bfpa_ray.analysis.reports.page.single_panels", lambda plot: [])


@pytest.fixture
def bfpa(capsys):
    """Run the command in this process; returns its exit status, output and error output."""

    def call(*arguments):
        status = exit_status([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def server():
    """An S3 server on loopback, which the environment names."""
    from pyarrow import fs

    from tests.support import free_port, wait_for

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with pytest.MonkeyPatch.context() as patch, subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        try:
            wait_for(is_listening, process)
            system = fs.S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True)
            system.create_dir("bucket")
            yield system
        finally:
            process.kill()
