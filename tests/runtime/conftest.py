import pytest

from tests.support import finish, start

SWEEP = ["run", "kg-b:100:1", "--islands", 4, "--pop-size", 25, "--step-size", 3, "--iterations", 3000]
SWEEP += ["--migration-interval", 300, "--migration-delay", 1, "--log-migrations", "--replicates", 120]


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """A command that lasts long enough to be disturbed, and its results when it is not."""
    folder = tmp_path_factory.mktemp("undisturbed")
    finish(start(*SWEEP, "--local", "--out", folder))
    return SWEEP, folder
