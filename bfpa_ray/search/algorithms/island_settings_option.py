"""The syntax of the option `island_settings`, which gives a run's islands different algorithms or parameters.

It is kept as canonical text, so that settings are plain data. The text has an entry for each kind of island, and
semicolons between them. An entry is some NAME=VALUE pairs, or the word "default".
"""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.registry import algorithm_reference
from bfpa_ray.search.algorithms.setup import MAX_ISLANDS

_EMPTY_ENTRY = "default"
_MAX_LENGTH = 1_000_000


def parse_island_settings(value: Any) -> str:
    """Parse text such as "p=0.2 phi=0.01; algorithm=ga; default", or a list of dicts."""
    entries = entries_in(value) if isinstance(value, str) else value
    is_list_of_dicts = isinstance(entries, list | tuple) and all(isinstance(entry, Mapping) for entry in entries)
    if not is_list_of_dicts or not entries:
        raise ValueError('a list of dicts, or text such as "p=0.2; algorithm=memetic"')
    if len(entries) > MAX_ISLANDS:
        raise InputError(f"island_settings has {len(entries):,} entries, and a run at most {MAX_ISLANDS:,} islands.")
    if any(isinstance(given, list | tuple | Mapping) for entry in entries for given in entry.values()):
        raise InputError("island_settings: an entry gives one value for each name, and no list or table.")
    return entries_text(map(_canonical_entry, entries))


def _canonical_entry(entry: Mapping[Any, Any]) -> dict[str, Any]:
    """Spell an entry's names with underscores, and replace its algorithm by its name, or NAME@HASH if a user's."""
    canonical = {str(name).replace("-", "_"): value for name, value in entry.items()}
    if "algorithm" in canonical:
        canonical["algorithm"] = checked("algorithm in island_settings", algorithm_reference, canonical["algorithm"])
    return canonical


def entries_in(text: str) -> list[dict[str, str]]:
    """Split the text of island_settings into a dict for each kind of island."""
    if len(text) > _MAX_LENGTH:
        raise InputError(f"island_settings is longer than the limit of {_MAX_LENGTH:,} characters.")
    try:
        words_by_entry = [shlex.split(part) for part in text.split(";")]
    except ValueError:
        raise InputError(
            f"island_settings: {quoted(text)} leaves a quotation open, or has a semicolon within a value."
        ) from None
    pairs_by_entry = [[_name_and_value(word) for word in words if word != _EMPTY_ENTRY] for words in words_by_entry]
    for pairs in pairs_by_entry:
        names = {name.replace("-", "_") for name, _ in pairs}
        if len(names) < len(pairs):
            raise InputError(f"island_settings: {quoted(text)} gives one island a name twice. A semicolon parts them.")
    return [dict(pairs) for pairs in pairs_by_entry]


def _name_and_value(word: str) -> tuple[str, str]:
    name, _, value = word.partition("=")
    if not value:
        raise InputError(f"island_settings: {quoted(name)} must be NAME=VALUE. A semicolon parts the islands.")
    return name, value


def entries_text(entries: Iterable[Mapping[str, Any]]) -> str:
    """Write entries as the canonical text, which `entries_in` reads."""
    return "; ".join(map(_entry_text, entries))


def _entry_text(entry: Mapping[str, Any]) -> str:
    words = [shlex.quote(f"{name}={value}") for name, value in sorted(entry.items())]
    return " ".join(words) or _EMPTY_ENTRY


def algorithms_in(texts: Iterable[str | None]) -> set[str]:
    """Collect the algorithms that some values of island_settings name."""
    entries = (entry for text in texts if text for entry in entries_in(text))
    return {entry["algorithm"] for entry in entries if "algorithm" in entry}
