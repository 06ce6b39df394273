"""What keeps the tests, and all that they start, from contacting anything beyond loopback."""

import os
from pathlib import Path

NOWHERE = "http://127.0.0.1:9"
_VARIABLES = {
    "BFPA_ORLIB_URL": NOWHERE,
    # Else Ray learns its own address by way of a public name server, and listens there. It reads this on import.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": NOWHERE,  # Even with statistics off, a head reports that they are.
    # An AWS client that lacks keys or a region asks the metadata address for them, and Amazon for a bucket's region.
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": NOWHERE,
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "PROJ_NETWORK": "OFF",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
}


def isolated(environment):
    """Return an environment without the user's clusters, databases, keys and proxies."""
    kept = {
        name: value
        for name, value in environment.items()
        if not name.startswith(("RAY_", "AWS_")) and not name.lower().endswith("_proxy") and name != "BFPA_STORAGE"
    }
    return kept | _VARIABLES


def isolate_this_process():
    """Isolate this process's own environment. Call it before Ray is imported."""
    environment = isolated(os.environ)
    os.environ.clear()
    os.environ.update(environment)


def make_quiet_home(folder):
    """Make a folder fit to be the home of a `ray start`. A head asks the metadata addresses unless it has this file."""
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
