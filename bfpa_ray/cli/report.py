"""The command `bfpa report`."""

from typing import Any

import click

from bfpa_ray.analysis.reports.comparison.options import ReportOptions
from bfpa_ray.cli.flags import flags_of, pool_flag, where_flag
from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path
from bfpa_ray.core.values import parsers
from bfpa_ray.problems.location.tables.spec import Tables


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
@click.option(
    "--out", metavar="DIR", help="Where the report goes; by default the first DIR, or for a comparison DIR/comparisons."
)
@click.option("--control", metavar="LABEL", help="The setting to test the others against; the best by default.")
@pool_flag
@where_flag
@flags_of(ReportOptions)
@flags_of(Tables, without=tuple(parsers(Tables).keys() - {"decimal", "encoding"}))
def command(
    results: tuple[str, ...], out: str | None, control: str | None, pool: bool, where: tuple[str, ...], **flags: Any
) -> None:
    """Summarise, test and plot stored results, even of an experiment still running.

    It writes report.html, tables/, figures/ and panels/. Several folders are compared with one another,
    or pooled. A FILE adds another tool's runs: a table with the columns instance, algorithm and cost,
    and a row for each run.
    """
    from bfpa_ray.analysis.reports.report import Choices, make_report
    from bfpa_ray.problems.location.solving.quick_proof import quick_optimum

    options = ReportOptions(**{name: flags.pop(name) for name in parsers(ReportOptions)})
    choices = Choices(control or None, pool, where, options, quick_optimum)
    report = make_report(results, storage_path(out) if out else None, choices, Tables(**flags))
    report.print()
    print(f"The report is in {report.path}." if report.path else "Give --out DIR to save the page and its figures.")
