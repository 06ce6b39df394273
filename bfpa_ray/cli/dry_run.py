"""The flag --dry-run, and what it prints."""

from typing import TYPE_CHECKING

import click

from bfpa_ray.runner.experiment.options import Resources, core_count

if TYPE_CHECKING:
    from bfpa_ray.runner.runtime.forecast import Forecast

dry_run_flag = click.option(
    "--dry-run", is_flag=True, help="Only count the runs, and estimate their time and disk space."
)


def print_forecast(forecast: "Forecast", resources: Resources) -> None:
    """Say how many runs there are to do, and what those take."""
    missing = forecast.runs - forecast.stored
    print(f"{forecast.runs:,} runs, of which {forecast.stored:,} are stored already and {missing:,} are to do.")
    if missing:
        print_time_and_space(forecast, resources)


def print_time_and_space(forecast: "Forecast", resources: Resources) -> None:
    """Say how much time and disk space some runs take."""
    from rich.filesize import decimal

    from bfpa_ray.analysis.reports.table import duration

    about = "at most about" if forecast.may_be_less else "about"
    workers = resources.workers or core_count()
    time = f"They need {about} {duration(forecast.seconds)} on one core like this machine's"
    if resources.cluster_address() and not resources.workers:
        time += "; give --workers to see what that comes to on the cluster"
    elif not resources.local and workers > 1:
        shared_seconds = max(forecast.seconds / workers, forecast.longest)  # The longest run cannot be split.
        time += f", or {duration(shared_seconds)} on {workers:,} workers"
    disk_space = decimal(round(forecast.size))
    print(f"{time}, once started.\nThey will add about {disk_space}. Nothing was written.")
