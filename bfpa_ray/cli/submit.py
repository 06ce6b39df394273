from pathlib import Path

import click

from bfpa_ray.errors import InputError


@click.command("submit", context_settings={"allow_interspersed_args": False})
@click.option("--upload", type=Path, metavar="DIR", help="A folder of instances and TOML files; the job starts in it.")
@click.argument("cluster")
@click.argument("out", type=Path)
@click.argument("arguments", nargs=-1, required=True, metavar="COMMAND [ARGUMENT]...")
def command(cluster: str, out: Path, arguments: tuple[str, ...], upload: Path | None) -> int:
    """Run a command as a Ray job, and bring its results into OUT.

    CLUSTER is a launcher file such as cluster.yaml, or a dashboard's address. The head keeps the
    results in ~/bfpa-results too, so repeating the command resumes.
    """
    from bfpa_ray.results.folder import is_empty
    from bfpa_ray.runtime.jobs import ORIGIN, fetch, job_client, remote_name, run_job

    if arguments[0] not in ("run", "tune", "scale", "reproduce") or "--out" in arguments:
        raise InputError("submit takes run, tune, scale or reproduce, without --out.")
    if upload and not upload.is_dir():
        raise InputError(f"{upload}: is not a folder.")
    if out.exists() and not (out / ORIGIN).exists() and not (out.is_dir() and is_empty(out)):
        raise InputError(f"{out}: holds files that were not fetched from a cluster. Choose a new or empty folder.")
    with job_client(cluster) as client:
        name = remote_name(out)
        status = run_job(client, name, arguments, upload)
        fetch(client, name, out)
    print(f"The results are in {out}.")
    return status
