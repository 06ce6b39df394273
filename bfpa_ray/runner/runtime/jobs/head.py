"""Reaching the job server of a cluster's head, and calling functions there.

A head that has bfpa-ray runs its own copy, which is not compared with the one here.
"""

import base64
import json
import logging
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from bfpa_ray.core.wording import without_password
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.runtime import provisioning
from bfpa_ray.runner.runtime.jobs import head_script
from bfpa_ray.runner.runtime.variables import environment

_TUNNEL_SECONDS = 60  # The longest wait for a tunnel to open.
_POLL_SECONDS = 0.2
# Ray would put an address from the environment above the one that was named.
_CLIENT_VARIABLES = {"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}
_COME_BACK = "A job that has started goes on. Repeat the command to come back to it."

log = logging.getLogger(__name__)


class Head(NamedTuple):
    """A cluster's job server, and how bfpa-ray is run there."""

    client: Any
    runtime_env: dict[str, Any]  # Empty if the head has bfpa-ray.

    def command(self) -> list[str]:
        """Return the words that start the command `bfpa` on the head."""
        return ["python", "-m", "bfpa_ray.cli"] if self.runtime_env else ["bfpa"]


@contextmanager
def open_head(cluster: str) -> Iterator[Head]:
    """Connect to a cluster's job server. Within the block, its failures become errors that name the cure.

    `cluster` is the server's URL, or the path of a file for Ray's cluster launcher.
    """
    import requests
    from ray.exceptions import AuthenticationError

    from bfpa_ray.runner.runtime.jobs.client import RetryingClient

    cluster_name = without_password(cluster) if "://" in cluster else cluster
    client = None
    try:
        with environment(_CLIENT_VARIABLES), _job_server_address(cluster) as address:
            logging.getLogger("ray.dashboard").setLevel(logging.ERROR)
            client = RetryingClient(address)
            yield _inspect_head(cluster_name, client)
    except RunError:
        raise
    except AuthenticationError:
        raise RunError(
            f"{cluster_name}: the cluster and this command do not share a token. Set RAY_AUTH_MODE=token, and put the "
            "cluster's token into ~/.ray/auth_token or RAY_AUTH_TOKEN. If it has none, set RAY_AUTH_MODE=disabled."
        ) from None
    except (ConnectionError, requests.RequestException):
        if client:
            raise RunError(f"{cluster_name}: the job server has stopped answering. {_COME_BACK}") from None
        raise RunError(
            f"{cluster_name}: no job server answers there. Check the address, and that the head is up."
        ) from None
    except (ImportError, RuntimeError) as error:
        cure = _COME_BACK if client else "Jobs need the cluster extra, and the address of a head's job server."
        raise RunError(f"{cluster_name}: {' '.join(str(error).split())} ({cure})") from None


def call_on_head(client: Any, function: Callable[..., bytes], *arguments: str, files: Path | None = None) -> bytes:
    """Call a function of `head_script` on the head, in a copy of the folder `files` if given, and return its answer."""
    script = Path(head_script.__file__).read_text("utf-8")
    command = ["python", "-c", script, function.__name__, *arguments]
    runtime_env = {"working_dir": str(files)} if files else {}
    job_id = client.submit_job(entrypoint=shlex.join(command), runtime_env=runtime_env)
    while not (job := client.get_job_info(job_id)).status.is_terminal():
        time.sleep(_POLL_SECONDS)
    output = client.get_job_logs(job_id)
    client.delete_job(job_id)
    payload = re.search(rf"^{head_script.MARK}(\S*)$", output, re.MULTILINE)
    if not payload:
        last_line = (output or job.message).strip().rpartition("\n")[2]
        raise RunError(f"The head cannot be asked: {last_line}")
    return base64.b64decode(payload[1])


def _inspect_head(cluster_name: str, client: Any) -> Head:
    """Find out whether the head has bfpa-ray, and if not, whether it can be sent there."""
    has_package, ray_version, python_version = json.loads(call_on_head(client, head_script.describe))
    if has_package:
        return Head(client, {})
    if cause := provisioning.unfit_versions(ray_version, python_version):
        raise RunError(f"{cluster_name}: {cause}")
    log.info("The head lacks bfpa-ray. It is sent there, and Ray installs its dependencies, which takes a while.")
    return Head(client, provisioning.runtime_environment(python_version))


@contextmanager
def _job_server_address(cluster: str) -> Iterator[str]:
    """Yield the address of a job server. For a launcher file, that is a tunnel which lasts as long as the block."""
    if "://" in cluster:
        yield cluster
        return
    if not Path(cluster).is_file():
        raise InputError(f"{cluster}: is neither a launcher file nor an address such as http://127.0.0.1:8265.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    ray = shutil.which("ray", path=str(Path(sys.executable).parent)) or "ray"
    command = [ray, "dashboard", cluster, "--port", str(port)]
    tunnel = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    try:
        _wait_for_tunnel(tunnel, port)
        yield f"http://127.0.0.1:{port}"
    finally:
        if tunnel.poll() is None:
            for process in [*tunnel.children(recursive=True), tunnel]:
                process.terminate()


def _wait_for_tunnel(tunnel: psutil.Popen, port: int) -> None:
    """Wait until the tunnel takes connections, or has ended, or the time is up."""
    for _ in range(_TUNNEL_SECONDS):
        with socket.socket() as probe:
            if tunnel.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(1)
