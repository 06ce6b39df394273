"""Short names for settings and instances, made of what tells them apart."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, PARAMETERS, PARSERS

OTHER_TOOL = "other tool"  # A key of the settings of runs that were not made here.
_MOST_WORDS = 4
_LONGEST = 40

Setting = Mapping[str, Any]


def varying(settings: Sequence[Setting]) -> list[str]:
    """List the settings that differ, leaving out those that differ only as one algorithm does from another."""
    ours = [one for one in settings if OTHER_TOOL not in one]
    by_algorithm: dict[tuple[str, bool], list[Setting]] = {}
    for one in settings:
        by_algorithm.setdefault((one["algorithm"], OTHER_TOOL in one), []).append(one)

    def tells_apart(name: str) -> bool:
        if name in ("algorithm", "folder") or any(_differs(group, name) for group in by_algorithm.values()):
            return True
        if name in PARAMETERS:
            return _differs(ours, name) and any(_is_changed(one, name) for one in ours)
        return name in PARSERS and _differs(ours, name)

    known = dict.fromkeys([*PARSERS, *(name for one in settings for name in one if name != "folder"), "folder"])
    return [name for name in known if _differs(settings, name) and tells_apart(name)]


def setting_labels(settings: Sequence[Setting]) -> list[str]:
    """Spell out all that tells each setting from the others."""
    # Alone, a parameter named p would read as a p-value.
    pairs = zip(_differences(settings), settings, strict=True)
    return [f"{one['algorithm']} {text}" if text.startswith("p=") else text for text, one in pairs]


def short_labels(settings: Sequence[Setting], given: Sequence[str | None]) -> list[str]:
    """Name each setting by the user's label, if it has one, and by what tells it from others of that label.

    Where that is long, a folder's name, the algorithm's or a number takes its place.
    """
    groups: dict[str | None, list[int]] = {}
    for at, label in enumerate(given):
        groups.setdefault(label, []).append(at)
    names = [""] * len(settings)
    for label, members in groups.items():
        own = [settings[at] for at in members]
        texts = _differences(own) if label else setting_labels(own)
        if any(len(text) > _LONGEST or len(text.split()) > _MOST_WORDS for text in texts):
            texts = _stand_ins(own, label)
        for at, text in zip(members, texts, strict=True):
            names[at] = f"{label} {text}".strip() if label else text or settings[at]["algorithm"] * (len(settings) > 1)
    return _numbered(names)


def _differences(settings: Sequence[Setting]) -> list[str]:
    names = varying(settings)
    texts = [" ".join(_part(name, one[name]) for name in names if name in one) for one in settings]
    return [text or ("default" if names else "") for text in texts]


def _stand_ins(settings: Sequence[Setting], label: str | None) -> list[str]:
    folders = [one.get("folder") for one in settings]
    if None not in folders and len(set(folders)) == len(folders):
        return [*map(str, folders)]
    algorithms = [one["algorithm"] for one in settings]
    return [""] * len(settings) if label and len(set(algorithms)) == 1 else algorithms


def _numbered(names: Sequence[str]) -> list[str]:
    """Give a number to each name that is used more than once."""
    uses = Counter(names)
    taken = set(names)
    numbered = []
    numbers = {name: itertools.count(1) for name in uses}
    for name in names:
        candidates = (f"{name} #{number}" for number in numbers[name])
        numbered.append(name if uses[name] == 1 else next(one for one in candidates if one not in taken))
    return numbered


def for_display(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """Make settings fit to show. Users' algorithms go by name, and two versions of one get a piece of their hash.

    A default that is not stored is filled in where some other setting differs from it.
    """
    defaults = {name: value for name, value in MIGRATION_DEFAULTS.items() if any(name in one for one in settings)}
    settings = [one if OTHER_TOOL in one else {**defaults, **one} for one in settings]
    references = sorted({one["algorithm"] for one in settings if OTHER_TOOL not in one})
    names = dict(
        zip(references, instance_labels([(name_in(one), one.partition("@")[2]) for one in references]), strict=True)
    )
    return [{**one, "algorithm": names.get(one["algorithm"], one["algorithm"])} for one in settings]


def instance_labels(instances: Sequence[tuple[str, str]]) -> list[str]:
    """Make names, from pairs of name and hash. Different instances of one name get a piece of their hash."""
    uses = Counter(name for name, _ in set(instances))
    return [name if uses[name] == 1 or not digest else f"{name} ({digest[:6]})" for name, digest in instances]


def show_value(value: Any) -> str:
    if isinstance(value, str) and (number := re.fullmatch(r"(\d+\.\d{7,})(n?)", value)):
        return f"{float(number[1]):.6g}{number[2]}"
    return f"{value:.6g}" if isinstance(value, float) else re.sub(r"(@[0-9a-f]{6})[0-9a-f]{10}\b", r"\1", str(value))


def value_order(value: Any) -> tuple[int, float, str]:
    """Make a key that sorts a setting's values: numbers, then multiples of n, then words."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return 0, value, ""
    if number := re.fullmatch(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(n?)", str(value)):  # Other tools' numbers are text.
        return len(number[2]), float(number[1]), str(value)
    return 2, 0, str(value)


def _part(name: str, value: Any) -> str:
    return str(value) if name in ("algorithm", "folder", "setting") else f"{name}={show_value(value)}"


def _differs(settings: Sequence[Setting], name: str) -> bool:
    return len({one.get(name) for one in settings}) > 1


def _is_changed(setting: Setting, name: str) -> bool:
    """Tell whether a parameter is known to differ from its default. Those of users' algorithms are not stored."""
    parameter = BUILT_IN[setting["algorithm"]].parameters.get(name) if setting["algorithm"] in BUILT_IN else None
    return parameter is not None and setting.get(name) != parameter.default
