"""The command `bfpa status`."""

import sys
import time

import click

from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path

_LEAST_SECONDS_BETWEEN_LOOKS = 2.0
# A look at a large folder takes seconds, on a machine that may be running the experiment.
_PAUSE_PER_SECOND_OF_LOOKING = 10


@click.command("status", cls=Command, examples=["bfpa status results/sweep", "bfpa status results/sweep --json"])
@click.argument("folder", metavar="DIR")
@click.option("--watch", is_flag=True, help="Keep showing it, until the experiment no longer runs.")
@click.option("--json", "as_json", is_flag=True, help="Print it as one line of JSON.")
def command(folder: str, watch: bool, as_json: bool) -> None:
    """Show how far an experiment has got, from any shell.

    It gives the progress, the time left, the setting that leads, the failures, and the best so far of unfinished runs.
    """
    from bfpa_ray.analysis.reports.status import Progress
    from bfpa_ray.analysis.statistics.optima import Optima

    path = storage_path(folder)
    optima = Optima([path])  # Each is proved only once, however long the watch.
    was_running = False
    while True:
        started = time.monotonic()
        progress = Progress(path, optima)
        if as_json:
            print(progress.as_json())
        else:
            if watch:
                click.clear()  # It does nothing unless the output is a terminal.
            progress.section().print()
        sys.stdout.flush()
        # `bfpa race` has a study for each algorithm. Between those, nothing runs for a moment.
        is_between_studies = was_running and progress.state == "none"
        was_running = progress.state in ("running", "silent")  # Silent: running, but its status is not recent.
        if not watch or not (was_running or is_between_studies):
            return
        time.sleep(max(_LEAST_SECONDS_BETWEEN_LOOKS, _PAUSE_PER_SECOND_OF_LOOKING * (time.monotonic() - started)))
