"""The tests must stay on loopback whatever the user's environment says."""

import os
import subprocess
import sys

from tests.support import ROOT

# Python's own connections are refused and listed. Those of compiled code are ruled out by the settings that it reads.
SCRIPT = """
import os, sys, tempfile, urllib.request
import tests.conftest

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print("tried", arguments)
        raise ConnectionRefusedError

from ray._common.usage import usage_lib
from ray._private import ray_constants
from tests.support import ray_environment

sys.addaudithook(refuse)
with tempfile.TemporaryDirectory() as home:
    os.environ.update(ray_environment(home))
    usage_lib.get_cluster_config_to_report(os.path.expanduser("~/ray_bootstrap_config.yaml"))
print(ray_constants.ENABLE_RAY_CLUSTER, usage_lib.usage_stats_enabled(), usage_lib._usage_stats_report_url())
print(urllib.request.getproxies_environment(), os.environ.get("AWS_PROFILE"), os.environ["AWS_EC2_METADATA_DISABLED"])
"""


def test_ray_and_aws_are_kept_on_loopback_without_help_from_the_environment(tmp_path):
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "HTTPS_PROXY": "http://127.0.0.1:9"}
    environment |= {"AWS_PROFILE": "mine", "RAY_USAGE_STATS_ENABLED": "1", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT, env=environment, text=True)
    assert output.splitlines() == ["False False http://127.0.0.1:9", "{} None true"]
