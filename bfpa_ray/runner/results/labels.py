"""The labels that users have given to a folder's settings.

A label is no part of a run's identity. So repeating a command with another label renames its settings, and runs
nothing again.

A *part* is one Parquet file of a dataset.
"""

import logging
from collections.abc import Mapping, Sequence

import pyarrow as pa

from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import quoted
from bfpa_ray.runner.results.datasets import part_path, read_parts, write_part
from bfpa_ray.runner.results.schema import LABELS

log = logging.getLogger(__name__)


def read_labels(folder: StoragePath) -> dict[str, str]:
    """Map the JSON of each setting that has a label to that label."""
    return {row["settings"]: row["label"] for part in read_parts(folder, "labels") for row in part.to_pylist()}


def pooled_labels(labels_by_folder: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Join the labels of several folders. Where they differ, the first folder's label holds."""
    return {settings_json: label for labels in reversed(labels_by_folder) for settings_json, label in labels.items()}


def add_labels(folder: StoragePath, labels: Mapping[str, str]) -> None:
    """Store some labels, in place of any that their settings had."""
    if not labels:
        return
    stored = read_labels(folder)
    renamed = {
        stored[settings_json]: label
        for settings_json, label in labels.items()
        if stored.get(settings_json, label) != label
    }
    for old, new in renamed.items():
        log.info("What was labelled %s is now %s.", quoted(old), quoted(new))
    merged = stored | dict(labels)
    if merged != stored:
        table = pa.table({"settings": list(merged), "label": list(merged.values())}, schema=LABELS)
        write_part(part_path(folder, "labels"), table)
