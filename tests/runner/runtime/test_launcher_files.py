import shlex
import subprocess

import pytest
import ray
import yaml
from packaging.version import Version
from ray.autoscaler._private.util import prepare_config, validate_config
from ray.scripts.scripts import start

from tests.support import ROOT


@pytest.mark.skipif(Version(ray.__version__) < Version("2.61"), reason="the files are for the Ray of constraints.txt")
@pytest.mark.parametrize("name", ["cluster.yaml", "examples/cluster-aws.yaml"])
def test_ray_accepts_the_launcher_file(name):
    config = prepare_config(yaml.safe_load((ROOT / name).read_text()))
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert all((ROOT / source).exists() for source in config["file_mounts"].values())
    for role in ("head", "worker"):
        arguments = shlex.split(config[f"{role}_start_ray_commands"][-1].partition("ray start")[2])
        options = start.make_context("start", arguments).params
        assert options["disable_usage_stats"]
        assert options["dashboard_host"] == "127.0.0.1"


def test_the_slurm_script_is_valid_shell():
    assert subprocess.run(["bash", "-n", ROOT / "examples" / "slurm.sh"]).returncode == 0
