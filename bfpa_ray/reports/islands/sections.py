"""A section for each scaling experiment that a folder holds."""

from bfpa_ray.files import StoragePath
from bfpa_ray.reports import figures
from bfpa_ray.reports.islands.scaling import clock_section, islands_section
from bfpa_ray.reports.islands.workers import epochs_section, workers_section
from bfpa_ray.reports.page import Section
from bfpa_ray.results.datasets import part_paths, read_part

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
            section_of(read_part(path).to_pylist())
            for dataset, section_of in _BY_DATASET.items()
            for path in part_paths(folder, dataset)[-1:]
        ]
