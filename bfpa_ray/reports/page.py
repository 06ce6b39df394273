"""A report: one self-contained page, and each of its tables and figures as files."""

import base64
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import jinja2

from bfpa_ray.files import StoragePath, write_bytes, write_text
from bfpa_ray.reports import figures
from bfpa_ray.reports.figures import Plot
from bfpa_ray.reports.latex import latex_files
from bfpa_ray.reports.panels import single_panels
from bfpa_ray.reports.table import Table, printable
from bfpa_ray.results.folder import writing
from bfpa_ray.results.schema import MANIFEST
from bfpa_ray.version import __version__

PAGE = "report.html"
MAX_PAGE_ROWS = 2000
_UNFINISHED = "This report is still being written, or was cut short. If so, repeat the command."


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    is_printed: bool = True  # Whether the terminal shows it too.

    def print(self) -> None:
        for paragraph in self.paragraphs:
            print(printable(paragraph), end="\n\n")
        for table in self.tables:
            if table.printed:
                table.print()


def write_page(folder: StoragePath, title: str, sections: Sequence[Section]) -> StoragePath:
    with writing(folder):
        if not (folder / PAGE).exists() and not (folder / MANIFEST).exists():
            # This marks a new folder as a report's, so that the command may be repeated if it is cut short.
            write_text(folder / PAGE, render_page(title, [Section("Unfinished", [_UNFINISHED])]))
        for table in (table for section in sections for table in section.tables):
            files = {f"{table.name}.csv": table.csv(), f"{table.name}.md": table.markdown(), **latex_files(table)}
            for name, content in files.items():
                write_text(folder / "tables" / name, content)
        write_text(folder / PAGE, render_page(title, sections, folder))
    return folder / PAGE


def render_page(title: str, sections: Sequence[Section], folder: StoragePath | None = None) -> str:
    """Render the page as HTML. With `folder`, each figure and each of its panels is saved there as it is drawn."""
    images = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Data has no positive")
        for plot in (plot for section in sections for plot in section.plots):
            paths = [folder / "figures" / f"{plot.name}.{end}" for end in ("png", "pdf")] if folder else []
            png = figures.save(plot.figure, *paths) if paths else figures.drawn(plot.figure, "png")
            images[plot.name] = base64.b64encode(png).decode()
            for name, content in single_panels(plot) if folder else ():
                assert folder
                write_bytes(folder / "panels" / f"{name}.pdf", content)
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    return environment.get_template("page.html").render(
        title=title, sections=sections, images=images, version=__version__, most=MAX_PAGE_ROWS, saved=bool(folder)
    )
