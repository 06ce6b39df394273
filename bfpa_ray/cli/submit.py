"""The command `bfpa submit`."""

from pathlib import Path

import click

from bfpa_ray.cli.help import Command
from bfpa_ray.commands import EXPERIMENTS
from bfpa_ray.core.files import storage_path
from bfpa_ray.errors import InputError


@click.command(
    "submit",
    cls=Command,
    context_settings={"allow_interspersed_args": False},
    examples=["bfpa submit cluster.yaml results/sweep run paper --replicates 10000"],
)
@click.option(
    "--upload",
    type=Path,
    metavar="DIR",
    help="A folder of instances and TOML files, up to 100 MiB; the job starts in it. Hidden and ignored files go only "
    "if the command names them.",
)
@click.argument("cluster")
@click.argument("out")
@click.argument("arguments", nargs=-1, required=True, metavar="COMMAND [ARGUMENT]...")
def command(cluster: str, out: str, arguments: tuple[str, ...], upload: Path | None) -> int:
    """Run a command as a Ray job, and bring its results into OUT.

    CLUSTER is a launcher file such as cluster.yaml, or a job server's address such as
    http://127.0.0.1:8265. A cluster that lacks bfpa-ray is sent it. The head keeps the
    results in ~/bfpa-results too, so repeating the command resumes. If OUT is s3://BUCKET/PATH,
    the job writes there instead.
    """
    from bfpa_ray.runner.results.datasets import read_parts
    from bfpa_ray.runner.results.folder import is_taken
    from bfpa_ray.runner.runtime.jobs.fetching import ORIGIN, fetch, remote_name
    from bfpa_ray.runner.runtime.jobs.head import open_head
    from bfpa_ray.runner.runtime.jobs.running import run_job, split_storage
    from bfpa_ray.runner.runtime.jobs.upload import choose_upload, point_at_upload

    flags = {word.partition("=")[0] for word in arguments}
    folder = storage_path(out)
    if arguments[0] not in EXPERIMENTS or "--out" in flags:
        raise InputError(f"submit takes {', '.join(EXPERIMENTS[:-1])} or {EXPERIMENTS[-1]}, without --out.")
    words, database_url = split_storage(arguments)
    files = choose_upload(upload, words) if upload else None
    if not isinstance(folder, Path):
        with open_head(cluster) as head:
            return run_job(head, out, words, database_url, files)
    was_fetched = (folder / ORIGIN).exists()  # That file names the head's folder that this is a copy of.
    if not was_fetched and is_taken(folder):
        raise InputError(f"{out}: holds files that were not fetched from a cluster. Choose a new or empty folder.")
    with open_head(cluster) as head:
        folder_on_head = remote_name(folder)
        status = run_job(head, folder_on_head, words, database_url, files)
        fetch(head.client, folder_on_head, folder)
    if upload:
        point_at_upload(folder / "best.toml", upload)
    has_runs = bool(next(read_parts(folder, "runs", ["run_id"]), None))
    if has_runs or (folder / "report.html").exists():
        print(f"The results so far are in {out}." if status else f"The results are in {out}.")
    elif status:
        print("The job failed, and left no results.")
    return status
