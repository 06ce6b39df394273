"""The command `bfpa report`."""

from typing import Any

import click

from bfpa_ray.cli.flags import config_of, declared_flags
from bfpa_ray.cli.help import Command


@click.command(
    "report",
    cls=Command,
    examples=[
        "bfpa report results/sweep",
        "bfpa report results/before results/after --out results/comparison",
        "bfpa report results/sweep --statistics optimum,best,mean,worst --decimals 2 --level 0.01",
    ],
)
@click.argument("results", nargs=-1, required=True, metavar="DIR... [FILE]...")
@declared_flags("report")
def command(results: tuple[str, ...], **flags: Any) -> None:
    """Summarise, test and plot stored results, even of an experiment still running.

    It writes report.html, tables/, figures/ and panels/, and the best setting as best.toml. Several folders are
    compared with one another, or pooled. A FILE adds another tool's runs: a table with the columns instance, algorithm
    and cost, and a row for each run.
    """
    from bfpa_ray.analysis.reports.report import make_report

    report = make_report(results, config_of("report", flags).values)
    report.print()
    print(f"The report is in {report.path}." if report.path else "Give --out DIR to save the page and its figures.")
