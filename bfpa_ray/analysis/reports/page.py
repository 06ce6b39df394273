"""A report: one self-contained page, and each of its tables and figures as files."""

import base64
import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources

import jinja2

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.latex import latex_files
from bfpa_ray.analysis.reports.panels import single_panels
from bfpa_ray.analysis.reports.saving import replace_files
from bfpa_ray.analysis.reports.table import Table, printable
from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.runner.results.folder import explaining_write_errors
from bfpa_ray.runner.results.schema import BEST
from bfpa_ray.version import __version__

PAGE = "report.html"
MAX_PAGE_ROWS = 5000  # Of one table. Its files have them all.
_LEAST_ROWS_TO_SORT = 10
_UNFINISHED = "This report is still being written, or was cut short. If so, repeat the command."


@dataclass
class Section:
    """A part of a report: a title, some text, and its tables and figures."""

    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    is_in_terminal: bool = True  # Whether the terminal shows it too.
    # Makes the text of best.toml for the folder that the report goes to, if this section has found a best setting.
    best_file: Callable[[StoragePath], str | None] | None = None

    def print(self) -> None:
        for paragraph in self.paragraphs:
            print(printable(paragraph), end="\n\n")
        for table in self.tables:
            if table.terminal_rows:
                table.print()


def write_page(folder: StoragePath, title: str, sections: Sequence[Section]) -> StoragePath:
    """Write the page with its tables, figures and panels, in place of any earlier report."""
    files: dict[str, bytes] = {}
    for table in (table for section in sections for table in section.tables):
        texts = {f"{table.name}.csv": table.csv(), f"{table.name}.md": table.markdown(), **latex_files(table)}
        files |= {f"tables/{name}": text.encode() for name, text in texts.items()}
    if best := next((section.best_file(folder) for section in sections if section.best_file), None):
        files[BEST] = best.encode()
    images = {}
    with _quiet_drawing():
        for plot in _plots(sections):
            images[plot.name] = figures.drawn(plot.figure, "png")
            files[f"figures/{plot.name}.png"] = images[plot.name]
            files[f"figures/{plot.name}.pdf"] = figures.drawn(plot.figure, "pdf")
            files |= {f"panels/{name}.pdf": content for name, content in single_panels(plot)}
    with explaining_write_errors(folder):
        # No old page may stand beside new files. This also marks a new folder as a report's, so that the command may
        # be repeated if it is cut short.
        write_text(folder / PAGE, render_page(title, [Section("Unfinished", [_UNFINISHED])]))
        replace_files(folder, files)
        write_text(folder / PAGE, _html(title, sections, images, is_saved=True))
    return folder / PAGE


def render_page(title: str, sections: Sequence[Section]) -> str:
    """Render the page as HTML, and save nothing."""
    with _quiet_drawing():
        images = {plot.name: figures.drawn(plot.figure, "png") for plot in _plots(sections)}
    return _html(title, sections, images, is_saved=False)


def _plots(sections: Sequence[Section]) -> list[Plot]:
    return [plot for section in sections for plot in section.plots]


@contextmanager
def _quiet_drawing() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Data has no positive")
        yield


def _html(title: str, sections: Sequence[Section], pngs: dict[str, bytes], is_saved: bool) -> str:
    images = {name: base64.b64encode(png).decode() for name, png in pngs.items()}
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    script = resources.files(__package__).joinpath("page.js").read_text("utf-8")
    return environment.get_template("page.html").render(
        title=title,
        sections=sections,
        images=images,
        version=__version__,
        most=MAX_PAGE_ROWS,
        least_to_sort=_LEAST_ROWS_TO_SORT,
        saved=is_saved,
        script=script,
        # The page lets no other script run, whatever users' text may hold.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
