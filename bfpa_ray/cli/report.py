from pathlib import Path

import click


@click.command("report")
@click.argument("folders", nargs=-1, required=True, type=Path, metavar="DIR...")
@click.option("--out", type=Path, metavar="DIR", help="Where the report goes; the first DIR by default.")
@click.option("--control", metavar="LABEL", help="The setting that post hoc tests compare with; the best by default.")
def command(folders: tuple[Path, ...], out: Path | None, control: str | None) -> None:
    """Summarise, test and plot stored results, even of an experiment still running.

    It writes report.html, tables/ and figures/. Several folders are compared with one another.
    """
    from bfpa_ray.analysis.page import write_page
    from bfpa_ray.analysis.report import check_destination, report_sections

    distinct = list({folder.resolve(): folder for folder in folders}.values())
    if out:
        check_destination(out)
    sections = report_sections(distinct, control)
    for section in sections:
        section.print()
    title = ", ".join(folder.resolve().name for folder in distinct)
    print(f"The report is in {write_page(out or distinct[0], title, sections)}.")
