"""Short names for settings and instances, made of what tells them apart.

A setting is a dict here, whose key "folder", if it has one, names the source of its runs. `PARSERS` has the names of
all built-in keys, and `PARAMETERS` only those of the built-in algorithms' parameters.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, PARAMETERS, PARSERS

OTHER_TOOL = "other tool"  # A key of the settings of runs that were not made here.
PLAIN_NUMBER, MULTIPLE_OF_N, WORD = range(3)  # The forms of a setting's values, in the order in which they sort.
_MOST_WORDS = 4  # Of a short label.
_MOST_CHARACTERS = 40

Setting = Mapping[str, Any]


class ValueOrder(NamedTuple):
    """The sort key of one of a setting's values."""

    form: int  # PLAIN_NUMBER, MULTIPLE_OF_N or WORD.
    number: float
    text: str


def varying(settings: Sequence[Setting]) -> list[str]:
    """List the names whose values differ, leaving out those that differ only as one algorithm does from another."""
    ours = [setting for setting in settings if OTHER_TOOL not in setting]
    by_algorithm = defaultdict(list)
    for setting in settings:
        by_algorithm[setting["algorithm"], OTHER_TOOL in setting].append(setting)

    def tells_apart(name: str) -> bool:
        if name in ("algorithm", "folder") or any(_differs(group, name) for group in by_algorithm.values()):
            return True
        if name in PARAMETERS:
            return _differs(ours, name) and any(_is_changed(setting, name) for setting in ours)
        return name in PARSERS and _differs(ours, name)

    return [name for name in _names_in(settings) if _differs(settings, name) and tells_apart(name)]


def setting_labels(settings: Sequence[Setting]) -> list[str]:
    """Spell out all that tells each setting from the others."""
    # Alone, a parameter named p would read as a p-value.
    return [
        f"{setting['algorithm']} {text}" if text.startswith("p=") else text
        for setting, text in zip(settings, _differences(settings), strict=True)
    ]


def short_labels(settings: Sequence[Setting], user_labels: Sequence[str | None]) -> list[str]:
    """Name each setting by the user's label, if it has one, and by what tells it from others of that label.

    Where that is long, a folder's name, the algorithm's or a number takes its place.
    """
    by_label = defaultdict(list)
    for number, label in enumerate(user_labels):
        by_label[label].append(number)
    names = [""] * len(settings)
    for label, members in by_label.items():
        texts = _short_differences([settings[number] for number in members], label)
        for number, text in zip(members, texts, strict=True):
            if label:
                names[number] = f"{label} {text}".strip()
            elif text:
                names[number] = text
            elif len(settings) > 1:
                names[number] = settings[number]["algorithm"]
    return _numbered(names)


def for_display(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """Make settings fit to show. Users' algorithms go by name, and two versions of one get a piece of their hash.

    A default that is not stored is filled in where some other setting differs from it.
    """
    used_names = set(itertools.chain.from_iterable(settings))
    defaults = {name: value for name, value in MIGRATION_DEFAULTS.items() if name in used_names}
    references = sorted({setting["algorithm"] for setting in settings if OTHER_TOOL not in setting})  # NAME[@HASH]
    names_and_hashes = [(name_in(reference), reference.partition("@")[2]) for reference in references]
    name_of = dict(zip(references, instance_labels(names_and_hashes), strict=True))
    shown = []
    for setting in settings:
        filled = setting if OTHER_TOOL in setting else {**defaults, **setting}
        shown.append({**filled, "algorithm": name_of.get(setting["algorithm"], setting["algorithm"])})
    return shown


def instance_labels(instances: Sequence[tuple[str, str]]) -> list[str]:
    """Make names, from pairs of name and hash. Different instances of one name get a piece of their hash."""
    uses = Counter(name for name, _ in set(instances))
    return [name if uses[name] == 1 or not digest else f"{name} ({digest[:6]})" for name, digest in instances]


def first_few(names: Sequence[str], most: int, ending: str = " and {left_out:,} more") -> str:
    """List at most so many names. If there are more, add `ending`, which may say how many are left out."""
    listed = ", ".join(names[:most])
    return listed + ending.format(left_out=len(names) - most) if len(names) > most else listed


def show_value(value: Any) -> str:
    """Write one of a setting's values, with a long number cut to six digits and a hash to six characters."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and (long_number := re.fullmatch(r"(\d+\.\d{7,})(n?)", value)):
        digits, unit = long_number.groups()
        return f"{float(digits):.6g}{unit}"
    return re.sub(r"(@[0-9a-f]{6})[0-9a-f]{10}\b", r"\1", str(value))


def value_order(value: Any) -> ValueOrder:
    """Make a key that sorts a setting's values: numbers, then multiples of n, then words."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ValueOrder(PLAIN_NUMBER, value, "")
    text = str(value)
    if number := re.fullmatch(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(n?)", text):  # Other tools' numbers are text.
        digits, unit = number.groups()
        return ValueOrder(MULTIPLE_OF_N if unit else PLAIN_NUMBER, float(digits), text)
    return ValueOrder(WORD, 0, text)


def _names_in(settings: Sequence[Setting]) -> list[str]:
    """List the names that some setting has: the built-in ones in their usual order, any others, and the folder."""
    used = dict.fromkeys(itertools.chain.from_iterable(settings))
    others = [name for name in used if name not in PARSERS and name != "folder"]
    return [name for name in (*PARSERS, *others, "folder") if name in used]


def _differences(settings: Sequence[Setting]) -> list[str]:
    """Write each setting's values of whatever varies, as in "ga pop_size=8"."""
    names = varying(settings)
    if not names:
        return [""] * len(settings)
    return [
        " ".join(_name_and_value(name, setting[name]) for name in names if name in setting) or "default"
        for setting in settings
    ]


def _short_differences(settings: Sequence[Setting], label: str | None) -> list[str]:
    """Write what tells apart the settings that share a label, or their folders or algorithms if that is too long."""
    texts = _differences(settings) if label else setting_labels(settings)
    if all(len(text) <= _MOST_CHARACTERS and len(text.split()) <= _MOST_WORDS for text in texts):
        return texts
    folders = [setting.get("folder") for setting in settings]
    if None not in folders and len(set(folders)) == len(folders):
        return [str(folder) for folder in folders]
    algorithms = [setting["algorithm"] for setting in settings]
    return [""] * len(settings) if label and len(set(algorithms)) == 1 else algorithms


def _numbered(names: Sequence[str]) -> list[str]:
    """Give a number to each name that is used more than once.

    The numbers follow the order of the settings, so they change when settings are added.
    """
    uses = Counter(names)
    counters = {name: itertools.count(1) for name in uses}

    def with_next_number(name: str) -> str:
        candidates = (f"{name} #{number}" for number in counters[name])
        return next(candidate for candidate in candidates if candidate not in uses)

    return [name if uses[name] == 1 else with_next_number(name) for name in names]


def _name_and_value(name: str, value: Any) -> str:
    return str(value) if name in ("algorithm", "folder", "setting") else f"{name}={show_value(value)}"


def _differs(settings: Sequence[Setting], name: str) -> bool:
    return len({setting.get(name) for setting in settings}) > 1


def _is_changed(setting: Setting, name: str) -> bool:
    """Tell whether a parameter is known to differ from its default. Those of users' algorithms are not stored."""
    if setting["algorithm"] not in BUILT_IN:
        return False
    parameter = BUILT_IN[setting["algorithm"]].parameters.get(name)
    return parameter is not None and setting.get(name) != parameter.default
