import pytest

from bfpa_ray.cli.main import exit_status

SWEEP = ["run", "kg-b:100:1", "--islands", 4, "--pop-size", 25, "--step-size", 3, "--iterations", 3000]
SWEEP += ["--migration-interval", 300, "--migration-delay", 1, "--log-migrations"]


def undisturbed(replicates, tmp_path_factory):
    """Return the sweep's command, which ends with the number of replicates, and a folder with its results."""
    command = [*SWEEP, "--replicates", replicates]
    folder = tmp_path_factory.mktemp("undisturbed")
    assert exit_status([*map(str, command), "--local", "--out", str(folder)]) == 0
    return command, folder


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """A command that lasts long enough to be disturbed, and its results when it is not."""
    return undisturbed(140, tmp_path_factory)


@pytest.fixture(scope="session")
def short_sweep(tmp_path_factory):
    """A few runs of the same, for tests that disturb them from within the driver and so need not hurry."""
    return undisturbed(8, tmp_path_factory)
