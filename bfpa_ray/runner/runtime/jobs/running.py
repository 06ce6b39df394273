"""Starting a command as a job, and showing its output until it ends."""

import copy
import hashlib
import logging
import os
import secrets
import shlex
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bfpa_ray.core.files import is_uri
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.experiment.options import STORAGE_VARIABLE
from bfpa_ray.runner.runtime import provisioning
from bfpa_ray.runner.runtime.jobs import head_script
from bfpa_ray.runner.runtime.jobs.head import Head, call_on_head
from bfpa_ray.runner.runtime.jobs.upload import Upload, too_large

_UPLOAD_KEY = "bfpa-upload"  # In a job's metadata: the hash of the files that it was sent.
_POLL_SECONDS = 1.0

log = logging.getLogger(__name__)


def split_storage(arguments: Sequence[str]) -> tuple[list[str], str | None]:
    """Take the URL of a study's database out of a command, since Ray prints and logs the command.

    Returns:
        The other words of the command; and the URL, which may also come from the environment, or None.
    """
    kept = []
    urls = set()
    words = iter(arguments)
    for word in words:
        flag, _, value = word.partition("=")
        if flag == "--storage":
            urls.add(value or next(words, ""))
        else:
            kept.append(word)
    if arguments[0] not in ("tune", "race"):  # The commands that can store their trials in a database.
        if urls:
            raise InputError(f"--storage is for tune and race, not for {arguments[0]}. Leave it out.")
        return kept, None
    if len(urls) > 1 or "" in urls:
        raise InputError("--storage takes one URL. Give it once.")
    url = urls.pop() if urls else os.environ.get(STORAGE_VARIABLE)
    return kept, url


def run_job(head: Head, out: str, arguments: Sequence[str], storage: str | None, upload: Upload | None) -> int:
    """Start the job, or attach to it if it is running already, and show its output. Returns its exit status.

    Args:
        head: Where the job runs.
        out: An s3:// address, or the name of a folder on the head.
        arguments: The words of the command, after "bfpa".
        storage: The URL of a study's database. It reaches the job through a private file, and never its command.
        upload: The local files that are sent along, to be the job's working folder.
    """
    folder = shlex.quote(out) if is_uri(out) else _path_on_head(out)
    command = f"{shlex.join([*head.command(), *arguments])} --out {folder}"
    url_file = f".storage-{hashlib.sha256(command.encode()).hexdigest()[:16]}"
    if storage:
        path = _path_on_head(url_file)
        command = f"{STORAGE_VARIABLE}=$(cat {path}) && rm {path} && export {STORAGE_VARIABLE} && exec {command}"
    digest = upload.digest() if upload else ""
    for job in head.client.list_jobs():
        if job.entrypoint == command and not job.status.is_terminal():
            if (job.metadata or {}).get(_UPLOAD_KEY, "") == digest:
                return _follow(head.client, job.submission_id)
            log.info("The command is running on files that have changed since. It will start again once it has ended.")
            _follow(head.client, job.submission_id)
    if storage:
        _send_secret(head.client, storage, url_file)
    job_id = _submit(head, command, upload, digest)
    return _follow(head.client, job_id)


def _submit(head: Head, command: str, upload: Upload | None, digest: str) -> str:
    """Start a shell command as a job, which is marked with the hash of its upload, and return the job's id."""
    with ExitStack() as stack:
        runtime_env = copy.deepcopy(head.runtime_env)
        if upload:
            runtime_env["working_dir"] = str(stack.enter_context(upload.staged()))
        try:
            return head.client.submit_job(entrypoint=command, runtime_env=runtime_env, metadata={_UPLOAD_KEY: digest})
        except RuntimeError as error:
            if upload and "status code 413" in str(error):
                raise too_large(upload.folder) from None
            raise


def _path_on_head(name: str) -> str:
    """Spell a path among the head's results for the head's shell."""
    return '"$HOME"/' + shlex.quote(f"{head_script.RESULTS}/{name}")


def _send_secret(client: Any, secret: str, name: str) -> None:
    """Put a secret into a private file on the head. It goes as an upload, since Ray may log a job's environment."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "secret")
        file.touch(0o600)
        file.write_text(secret, "utf-8")
        # Ray logs the hash of an upload, against which a password could otherwise be guessed.
        Path(folder, "salt").write_bytes(secrets.token_bytes(32))
        call_on_head(client, head_script.keep_secret, file.name, name, files=Path(folder))


def _follow(client: Any, job_id: str) -> int:
    """Show a job's output until it ends, and return its exit status."""
    log.info("Job %s is running. Leaving does not stop it; repeat the command to come back.", job_id)
    shown = 0
    while True:
        job = client.get_job_info(job_id)
        output = client.get_job_logs(job_id)
        sys.stderr.write(output[shown:])
        shown = len(output)
        if job.status.is_terminal():
            return _exit_status(job)
        time.sleep(_POLL_SECONDS)


def _exit_status(job: Any) -> int:
    """Return the exit status of a job that has ended, and explain an end that its own output does not."""
    if job.status == "SUCCEEDED":
        return 0
    if job.error_type == "RUNTIME_ENV_SETUP_FAILURE":
        raise RunError(
            f"The job cannot start ({provisioning.failure_of_setup(job.message)}). {provisioning.SETUP_CURE}"
        )
    if job.driver_exit_code and job.driver_exit_code > 0:
        return job.driver_exit_code
    # The command was killed or never began, so its own output does not say why.
    without_logs = (job.message or "").partition(", last available logs")[0]
    cause = without_logs.strip().partition("\n")[0].rstrip(".")
    log.warning("The job was ended on the cluster (%s). Repeat the command to resume.", cause or job.status)
    return 1
