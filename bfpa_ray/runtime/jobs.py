"""Running a command as a Ray job on a cluster's head, and fetching the folder that it wrote.

Everything goes through the job server, so the one SSH tunnel to the dashboard is all that is needed.
"""

import base64
import copy
import hashlib
import json
import logging
import os
import re
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import tomli_w

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.options import STORAGE_VARIABLE
from bfpa_ray.files import is_uri, replacing, write_text
from bfpa_ray.results.schema import PENDING
from bfpa_ray.runtime import provisioning
from bfpa_ray.runtime.variables import environment
from bfpa_ray.wording import logger

REMOTE_RESULTS = "bfpa-results"  # Under the home folder of the head.
ORIGIN = ".origin"  # In a fetched folder: the name of its twin on the head.
_PIECE_BYTES = 16 * 1024**2
_MARK = "bfpa-payload:"
MAX_UPLOAD_BYTES = 100 * 1024**2
_NEVER_UPLOADED = (".git", ".venv", "venv", "__pycache__")
_TUNNEL_SECONDS = 60
_INSPECTION = (
    "import base64, importlib.metadata, json, platform, shutil; "
    "facts = bool(shutil.which('bfpa')), importlib.metadata.version('ray'), platform.python_version(); "
    f"print('{_MARK}' + base64.b64encode(json.dumps(facts).encode()).decode())"
)
# Ray would put an address from the environment above the one that was named, and upload nothing that git ignores.
_CLIENT_VARIABLES = {"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None, "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}
_UPLOADED = re.compile(r"/[^=;]*?/working_dir_files/_ray_pkg_[^/]+")  # Where the head unpacks an upload.

log = logger(__name__)


class Head(NamedTuple):
    """A cluster's job server, and how bfpa-ray is run there."""

    client: Any
    runtime_env: dict[str, Any]  # Empty if the head has bfpa-ray.

    def command(self) -> list[str]:
        return ["python", "-m", "bfpa_ray.cli"] if self.runtime_env else ["bfpa"]


@contextmanager
def open_head(cluster: str) -> Iterator[Head]:
    try:
        from ray.job_submission import JobSubmissionClient

        with environment(_CLIENT_VARIABLES), _dashboard(cluster) as address:
            logging.getLogger("ray.dashboard").setLevel(logging.ERROR)
            yield _inspected(cluster, JobSubmissionClient(address))
    except (ImportError, ConnectionError, RuntimeError) as error:
        if isinstance(error, RunError):
            raise
        cause = " ".join(str(error).split())
        raise RunError(f"{cluster}: {cause} (Jobs need the cluster extra, and the cluster's token.)") from None


def _inspected(cluster: str, client: Any) -> Head:
    has_package, ray, python = json.loads(_answer_of(client, ["python", "-c", _INSPECTION], {}))
    if has_package:
        return Head(client, {})
    if cause := provisioning.unfit_versions(ray, python):
        raise RunError(f"{cluster}: {cause}")
    log.info("The head lacks bfpa-ray. It is sent there, and Ray installs its dependencies, which takes a while.")
    return Head(client, provisioning.runtime_environment())


def check_upload(upload: Path) -> None:
    """Refuse a folder that is past the job server's limit. With a .rayignore, that is left to the server."""
    if not upload.is_dir():
        raise InputError(f"{upload}: is not a folder.")
    files = []
    for folder, below, names in os.walk(upload):
        below[:] = [name for name in below if name not in _NEVER_UPLOADED]
        files += [path for name in names if (path := Path(folder, name)).is_file()]
    if sum(path.stat().st_size for path in files) <= MAX_UPLOAD_BYTES or any(
        path.name == ".rayignore" for path in files
    ):
        return
    raise _too_large(upload)


def _too_large(upload: Path | None) -> InputError:
    return InputError(
        f"{upload}: is past the job server's limit of {MAX_UPLOAD_BYTES >> 20} MiB. List what the job does not need "
        "in a .rayignore there, or put the large files on the head."
    )


def remote_name(out: Path) -> str:
    """Return the head's folder for `out`. It is never that of another local folder of the same name."""
    if not (out / ORIGIN).exists():
        write_text(out / ORIGIN, f"{out.resolve().name}-{secrets.token_hex(4)}")
    return (out / ORIGIN).read_text()


def run_job(head: Head, out: str, arguments: Sequence[str], upload: Path | None) -> int:
    """Start the job, or attach to it if it is running already, and show its output. Returns its exit status.

    `out` is an s3:// address, or the name of a folder on the head.
    """
    arguments, storage = _without_storage(arguments)
    folder = shlex.quote(out) if is_uri(out) else f'"$HOME"/{shlex.quote(f"{REMOTE_RESULTS}/{out}")}'
    command = f"{shlex.join([*head.command(), *arguments])} --out {folder}"
    # Ray prints and logs a job's command, so a database's password must not be in it.
    client, runtime = head.client, copy.deepcopy(head.runtime_env)
    if storage:
        runtime.setdefault("env_vars", {})[STORAGE_VARIABLE] = storage
    if upload and (upload / ".rayignore").exists():
        log.info("What %s lists is not uploaded.", upload / ".rayignore")
    running = [job for job in client.list_jobs() if job.entrypoint == command and not job.status.is_terminal()]
    runtime |= {"working_dir": str(upload), "excludes": [*_NEVER_UPLOADED]} if upload else {}
    try:
        job_id = running[0].submission_id if running else client.submit_job(entrypoint=command, runtime_env=runtime)
    except RuntimeError as error:
        raise (_too_large(upload) if "status code 413" in str(error) else error) from None
    log.info("Job %s is running. Leaving does not stop it; repeat the command to come back.", job_id)
    shown = 0
    while True:
        job = client.get_job_info(job_id)
        output = client.get_job_logs(job_id)
        sys.stderr.write(output[shown:])
        shown = len(output)
        if job.status.is_terminal():
            _check_setup(job)
            return 0 if job.status == "SUCCEEDED" else job.driver_exit_code or 1
        time.sleep(1)


def _without_storage(arguments: Sequence[str]) -> tuple[list[str], str | None]:
    kept, storage, words = [], os.environ.get(STORAGE_VARIABLE), iter(arguments)
    has_study = arguments[0] in ("tune", "race")
    for word in words:
        if has_study and word.partition("=")[0] == "--storage":
            storage = word.partition("=")[2] or next(words, "")
        else:
            kept.append(word)
    return kept, storage if has_study else None


def fetch(head: Head, name: str, out: Path) -> None:
    """Make `out` a copy of the head's folder. Files that are the same already are passed over."""
    listing = json.loads(_ask_head(head, "list", name))
    changed = [(path, size) for path, (size, digest) in listing.items() if _digest(out / path) != digest]
    for path, _ in changed:
        if not (out / path).resolve().is_relative_to(out.resolve()):
            raise RunError(f"The head lists {path}, which lies outside the results.")
    # If the head has started afresh, or runs were added here, a copy would overwrite the only one there is.
    for part in (out / "runs").glob("*.parquet"):
        if listing.get(f"runs/{part.name}", (0,))[0] < part.stat().st_size:
            raise RunError(f"{part} has runs that the head lacks. Give the command another OUT.")
    changed.sort(key=lambda pair: pair[0].startswith("runs/"))  # As the driver writes them.
    request = json.dumps([path for path, _ in changed])
    with tempfile.TemporaryFile() as joined:
        for offset in range(0, sum(size for _, size in changed), _PIECE_BYTES):
            joined.write(_ask_head(head, "read", name, request, str(offset)))
        joined.seek(0)
        for path, size in changed:
            content = joined.read(size)
            if hashlib.sha256(content).hexdigest() != listing[path][1]:
                raise RunError(f"{path} changed on the head while it was fetched. Repeat the command.")
            with replacing(out / path) as draft:
                draft.write_bytes(content)
    for path in (*out.glob(f"{PENDING}/*"), *out.glob("checkpoints/*")) if listing else ():
        if str(path.relative_to(out)) not in listing:
            path.unlink()


def point_at_upload(best: Path, upload: Path) -> None:
    """Make a study's best.toml name the files here, in place of their copies in the head's temporary folder."""

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(one) for key, one in value.items()}
        if isinstance(value, list):
            return [*map(moved, value)]
        return _UPLOADED.sub(lambda _: str(upload.absolute()), value) if isinstance(value, str) else value

    if best.exists():
        text = best.read_text("utf-8")
        heading = "".join(line for line in text.splitlines(keepends=True) if line.startswith("#"))
        write_text(best, heading + tomli_w.dumps(moved(tomllib.loads(text))))


def _check_setup(job: Any) -> None:
    if job.status == "FAILED" and job.error_type == "RUNTIME_ENV_SETUP_FAILURE":
        raise RunError(f"The job cannot start ({provisioning.failure_of_setup(job.message)}). {provisioning.CURE}")


def _ask_head(head: Head, *arguments: str) -> bytes:
    return _answer_of(head.client, ["python", "-m", __name__, *arguments], head.runtime_env)


def _answer_of(client: Any, command: list[str], runtime_env: dict[str, Any]) -> bytes:
    """Run a short job, and return the payload that it prints."""
    job_id = client.submit_job(entrypoint=shlex.join(command), runtime_env=copy.deepcopy(runtime_env))
    while not (job := client.get_job_info(job_id)).status.is_terminal():
        time.sleep(0.2)
    _check_setup(job)
    output = client.get_job_logs(job_id)
    client.delete_job(job_id)
    payload = re.search(rf"^{_MARK}(\S*)$", output, re.MULTILINE)
    if not payload:
        raise RunError(f"The head cannot be asked: {(output or job.message).strip().rpartition(chr(10))[2]}")
    return base64.b64decode(payload[1])


def _answer_on_head(what: str, name: str, request: str = "[]", offset: str = "0") -> bytes:
    """Return a listing of the folder, or one piece of some of its files laid end to end."""
    folder = Path.home() / REMOTE_RESULTS / name
    if what == "list":
        files = (path for path in sorted(folder.rglob("[!.]*")) if path.is_file())
        return json.dumps(
            {str(path.relative_to(folder)): (path.stat().st_size, _digest(path)) for path in files}
        ).encode()
    piece, skip = b"", int(offset)
    for path in json.loads(request):
        with (folder / path).open("rb") as file:
            file.seek(skip)
            piece += file.read(_PIECE_BYTES - len(piece))
        skip = max(0, skip - (folder / path).stat().st_size)
    return piece


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


@contextmanager
def _dashboard(cluster: str) -> Iterator[str]:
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
        for _ in range(_TUNNEL_SECONDS):
            with socket.socket() as probe:
                if tunnel.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(1)
        yield f"http://127.0.0.1:{port}"
    finally:
        for process in [*tunnel.children(recursive=True), tunnel] if tunnel.poll() is None else []:
            process.terminate()


if __name__ == "__main__":
    print(_MARK + base64.b64encode(_answer_on_head(*sys.argv[1:])).decode())
