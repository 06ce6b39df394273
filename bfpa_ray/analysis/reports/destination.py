"""Where a report goes, so that it replaces no other report and none of its own inputs."""

import re
from collections.abc import Sequence
from pathlib import Path

from bfpa_ray.analysis.reports.page import PAGE, Section
from bfpa_ray.analysis.reports.saving import report_files_among
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.folder import is_taken, recorded_commands
from bfpa_ray.runner.results.schema import MANIFEST

_COMPARISONS = "comparisons"
_LONGEST_NAME = 60


def check_destination(out: StoragePath, folders: Sequence[StoragePath]) -> None:
    """Refuse a folder that holds anything but an earlier report, or some of the results that are reported on."""
    if (out / MANIFEST).exists():
        if folders and out.resolve() not in [folder.resolve() for folder in folders]:
            raise InputError(f"{out}: holds other results, whose report this would replace. Choose another folder.")
    elif is_taken(out) and not _holds_report(out):
        raise InputError(f"{out}: holds other files. Choose a new or empty folder for the report.")


def default_destination(folders: Sequence[StoragePath], files: Sequence[Path], tables: int) -> StoragePath | None:
    """Choose the first results folder for its own report, and a folder within it for a comparison with others.

    `files` hold other tools' runs, and `tables` counts the results that were given as tables in memory.
    """
    if not folders:
        return None
    others = [path.resolve().name for path in (*folders[1:], *files)] + ["table"] * tables
    if not others:
        # `bfpa reproduce` writes a page of its own into its folder, which no report makes again.
        is_reproduction = any("reproduce" in entry for entry in recorded_commands(folders[0]))
        return folders[0] / _COMPARISONS / "runs" if is_reproduction else folders[0]
    name = re.sub(r"[^\w.+-]", "_", "+".join(others))
    return folders[0] / _COMPARISONS / f"with-{name[:_LONGEST_NAME]}"


def refuse_replacing_inputs(folder: StoragePath, sections: Sequence[Section], files: Sequence[Path]) -> None:
    """Refuse to overwrite or delete a file of runs that the report was made from."""
    written = {(folder / "tables" / f"{table.name}.csv").resolve() for section in sections for table in section.tables}
    stale = report_files_among(folder, files)
    for file in files:
        if file.resolve() in written or file in stale:
            raise InputError(f"{file}: is one of the input files, and the report would replace it. Move or rename it.")


def _holds_report(folder: StoragePath) -> bool:
    return (folder / PAGE).is_file() and b'content="bfpa-ray"' in (folder / PAGE).read_bytes()[:1000]
