"""Groups of settings that run side by side, each under a label of the user's."""

import bisect
import itertools
import logging
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import settings_json
from bfpa_ray.runner.experiment.grid import Grid, as_sequence
from bfpa_ray.search.algorithms.settings import Settings

_LONGEST_LABEL = 100

log = logging.getLogger(__name__)


class Group(NamedTuple):
    """Some settings under one label, or under none."""

    label: str | None
    settings: Sequence[Settings]


class LabelledSettings(Sequence[Settings]):
    """The settings of some groups, one group after the other."""

    def __init__(self, groups: Iterable[Group]) -> None:
        self.groups = list(groups)
        self._starts = [0, *itertools.accumulate(len(group.settings) for group in self.groups)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]  # This checks the bounds, and counts a negative index from the end.
        group = bisect.bisect_right(self._starts, index) - 1
        return self.groups[group].settings[index - self._starts[group]]

    def labels(self) -> dict[str, str]:
        """Map the JSON of each setting that has a label to that label. One that is in two groups keeps the first."""
        labels: dict[str, str] = {}
        clashes: dict[str, str] = {}
        for label, settings in self.groups:
            if not label:
                continue
            for text in map(settings_json, settings):
                first = labels.setdefault(text, label)
                if first != label:
                    clashes[label] = first
        for label, first in clashes.items():
            log.warning(
                "%s repeats a setting of %s. That runs once, as %s.", quoted(label), quoted(first), quoted(first)
            )
        return labels

    def relabelled(self, labels: Mapping[str, str]) -> "LabelledSettings":
        """Give other labels to the settings whose JSON is among `labels`. A group that changes is split up."""
        if not labels:
            return self
        groups = []
        for label, settings in self.groups:
            singles = [Group(labels.get(settings_json(setting), label), [setting]) for setting in settings]
            has_changed = any(single.label != label for single in singles)
            groups += singles if has_changed else [Group(label, settings)]
        return LabelledSettings(groups)


def parse_label(value: Any) -> str:
    """Check a label, and make one space of any white space in it."""
    label = " ".join(str(value).split()) if isinstance(value, str | int | float) else ""
    has_control_codes = any(unicodedata.category(char) in ("Cc", "Cs") for char in label)
    if not label or len(label) > _LONGEST_LABEL or has_control_codes:
        raise ValueError(f"text of 1 to {_LONGEST_LABEL} characters, with no control codes")
    return label


def groups_in(given: Any) -> list[Group]:
    """Turn what users give as settings into groups. The keys of a dict are labels."""
    if not isinstance(given, Mapping):
        return [Group(None, as_sequence(given))]
    if not given:
        raise InputError("settings is an empty dict; give at least one label with its Settings.")
    groups = []
    for label, settings in given.items():
        if not isinstance(settings, Settings | Sequence | Mapping) or isinstance(settings, str):
            raise InputError(
                f"settings[{label!r}] is {settings!r:.60}. A dict maps labels to Settings; for one setting, "
                "give Settings(...)."
            )
        sequence = Grid(**settings) if isinstance(settings, Mapping) else as_sequence(settings)
        groups.append(Group(checked("a label", parse_label, label), sequence))
    return groups
