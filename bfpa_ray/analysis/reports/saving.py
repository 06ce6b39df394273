"""Writing a report's tables and figures in place of those of the report before.

Users keep files of their own among them. So a record has the digest of each file that a report wrote, and only a file
that still has that digest is ever deleted. But a file with the name of one of the new report's is overwritten, even if
it was edited. Only best.toml is not, since a study or the user may have written that.
"""

import hashlib
import logging
from collections.abc import Iterable, Mapping

from bfpa_ray.core.files import StoragePath, write_bytes, write_text
from bfpa_ray.runner.results.schema import BEST, MANIFEST

_RECORD = ".report-files"
_SUBFOLDERS = ("tables", "figures", "panels")

log = logging.getLogger(__name__)


def replace_files(folder: StoragePath, files: Mapping[str, bytes]) -> None:
    """Write files by their paths within a folder, and delete the others that an earlier report wrote there."""
    earlier = _recorded(folder)
    if BEST in files and (folder / BEST).exists() and not _is_unchanged(folder, BEST, earlier):
        log.warning("%s is not as a report wrote it, so it is left as it is.", folder / BEST)
        files = {name: content for name, content in files.items() if name != BEST}
    for subfolder in _SUBFOLDERS:
        if not (folder / subfolder).is_dir():
            continue
        present = {f"{subfolder}/{path.name}" for path in (folder / subfolder).iterdir()}
        for name in present - files.keys():
            if _is_unchanged(folder, name, earlier):
                (folder / name).unlink(missing_ok=True)
    lines = {_line(name, content) for name, content in files.items()}
    if BEST not in files and _is_unchanged(folder, BEST, earlier):
        if (folder / MANIFEST).exists():  # It is the best of this folder's runs, for a later report to replace.
            lines.add(_line(BEST, (folder / BEST).read_bytes()))
        else:  # It may be the best of quite other runs.
            (folder / BEST).unlink()
    # If the writing is cut short, a file may be of either report.
    _record(folder, lines | earlier)
    for name, content in files.items():
        write_bytes(folder / name, content)
    _record(folder, lines)


def report_files_among(folder: StoragePath, paths: Iterable[StoragePath]) -> list[StoragePath]:
    """List those of some paths that an earlier report wrote into a folder, and that a new one may delete."""
    earlier = _recorded(folder)
    names = {path: f"{path.resolve().parent.name}/{path.resolve().name}" for path in paths}
    return [
        path
        for path, name in names.items()
        if (folder / name).resolve() == path.resolve() and _is_unchanged(folder, name, earlier)
    ]


def _is_unchanged(folder: StoragePath, name: str, recorded: set[str]) -> bool:
    is_listed = any(line.endswith(f"  {name}") for line in recorded)
    return is_listed and (folder / name).is_file() and _line(name, (folder / name).read_bytes()) in recorded


def _line(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}"


def _recorded(folder: StoragePath) -> set[str]:
    path = folder / _RECORD
    return set(path.read_bytes().decode(errors="replace").splitlines()) if path.is_file() else set()


def _record(folder: StoragePath, lines: set[str]) -> None:
    write_text(folder / _RECORD, "".join(f"{line}\n" for line in sorted(lines)))
