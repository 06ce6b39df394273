"""A section for each scaling experiment that a folder holds."""

from typing import Any

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.islands.scaling import clock_section, islands_section
from bfpa_ray.analysis.reports.islands.workers import epochs_section, workers_section
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.results.datasets import MEASUREMENT_DETAILS, part_paths, read_part

_BY_DATASET = {
    "worker_scaling": workers_section,
    "epoch_scaling": epochs_section,
    "island_scaling": islands_section,
    "island_clock": clock_section,
}


def scaling_sections(folder: StoragePath) -> list[Section]:
    """Make a section for the latest measurement of each experiment."""
    with figures.styled():
        return [
            section_of(_rows_with_details(folder / MEASUREMENT_DETAILS[dataset] / path.name, path))
            for dataset, section_of in _BY_DATASET.items()
            for path in part_paths(folder, dataset)[-1:]
        ]


def _rows_with_details(details: StoragePath, measurement: StoragePath) -> list[dict[str, Any]]:
    """Read a measurement. One that the first two releases made has no details."""
    rows = read_part(measurement).to_pylist()
    more = read_part(details).to_pylist() if details.exists() else []
    return [detail | row for row, detail in zip(rows, more, strict=True)] if len(more) == len(rows) else rows
