import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from bfpa_ray.cli.main import exit_status
from bfpa_ray.experiment.options import Where

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# No test may reach OR-Library or a cluster of the user's.
os.environ["BFPA_ORLIB_URL"] = "http://127.0.0.1:9"
os.environ.pop("RAY_ADDRESS", None)
# Ray's workers give way to other processes, so beside other tests they would take very long to start.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
os.environ.setdefault("MPLCONFIGDIR", str(Path(tempfile.gettempdir(), f"bfpa-matplotlib-{os.getuid()}")))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A process has one Ray session at a time, so the tests that share one go together, and last.

    Tests of Ray spend much of their time waiting, so those that start a Ray of their own have a process too.
    """
    items.sort(key=lambda item: "ray_session" in item.fixturenames)
    for item in items:
        group = "own" if item.path.parent.name == "runtime" else "plain"
        item.add_marker(pytest.mark.xdist_group("shared" if "ray_session" in item.fixturenames else group))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("BFPA_DATA"):
        pytest.skip("needs the published instances: set BFPA_DATA to their folder")
    return Path(os.environ["BFPA_DATA"])


@pytest.fixture(scope="session")
def ray_session():
    from bfpa_ray.runtime.session import session

    with session(Where(workers=2)):
        yield


@pytest.fixture
def bfpa(capsys):
    """Run the command in this process; returns its exit status, output and error output."""

    def call(*arguments):
        status = exit_status([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call
