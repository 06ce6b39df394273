"""The command `bfpa submit`."""

from pathlib import Path

import click

from bfpa_ray.cli.help import Command
from bfpa_ray.errors import InputError
from bfpa_ray.files import storage_path


@click.command(
    "submit",
    cls=Command,
    context_settings={"allow_interspersed_args": False},
    examples=["bfpa submit cluster.yaml results/sweep run paper --replicates 10000"],
)
@click.option("--upload", type=Path, metavar="DIR", help="A folder of instances and TOML files; the job starts in it.")
@click.argument("cluster")
@click.argument("out")
@click.argument("arguments", nargs=-1, required=True, metavar="COMMAND [ARGUMENT]...")
def command(cluster: str, out: str, arguments: tuple[str, ...], upload: Path | None) -> int:
    """Run a command as a Ray job, and bring its results into OUT.

    CLUSTER is a launcher file such as cluster.yaml, or a dashboard's address. The head keeps the
    results in ~/bfpa-results too, so repeating the command resumes. If OUT is s3://BUCKET/PATH,
    the job writes there instead.
    """
    from bfpa_ray.results.datasets import read_parts
    from bfpa_ray.results.folder import is_taken
    from bfpa_ray.runtime.jobs import ORIGIN, fetch, job_client, point_at_upload, remote_name, run_job

    flags, folder = {word.partition("=")[0] for word in arguments}, storage_path(out)
    if arguments[0] not in ("run", "tune", "race", "scale", "reproduce") or "--out" in flags:
        raise InputError("submit takes run, tune, race, scale or reproduce, without --out.")
    if upload and not upload.is_dir():
        raise InputError(f"{upload}: is not a folder.")
    if not isinstance(folder, Path):
        with job_client(cluster) as client:
            return run_job(client, out, arguments, upload)
    if not (folder / ORIGIN).exists() and is_taken(folder):
        raise InputError(f"{out}: holds files that were not fetched from a cluster. Choose a new or empty folder.")
    with job_client(cluster) as client:
        name = remote_name(folder)
        status = run_job(client, name, arguments, upload)
        fetch(client, name, folder)
    if upload:
        point_at_upload(folder / "best.toml", upload)
    if next(read_parts(folder, "runs", ["run_id"]), None) or (folder / "report.html").exists():
        print(f"The results{' so far' * bool(status)} are in {out}.")
    elif status:
        print("The job failed, and left no results.")
    return status
