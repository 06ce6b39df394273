"""What the columns of another tool's table mean, going by their names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bfpa_ray.core.reading.sheets.columns import Expected, plain
from bfpa_ray.core.reading.sheets.opening import open_table
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.search.algorithms.settings import PARSERS, STOPS

# For each column, its names in order of preference.
_NAMES = {
    "instance": "instance problem instancename benchmark dataset",
    "algorithm": "algorithm algo method solver optimizer optimiser tool",
    "cost": "cost bestcost objective objectivevalue fitness bestfitness profit bestprofit accuracy best value",
    "best_known": "bestknown optimum",
    "evaluations": "evaluations evals nevals neval fevals nfev",
    "evaluations_to_best": "evaluationstobest evalstobest",
    "seconds": "seconds secs times timeseconds runtimes time runtime",
    "seconds_to_best": "secondstobest",
    "maximize": "maximize maximise",
    "sites": "sites dimension",
}
_IS_MAXIMISED = {"cost": False, "bestcost": False, "profit": True, "bestprofit": True, "accuracy": True}
_SETTINGS = {plain(name): name for name in (*PARSERS, "setting", "settings", "variant", "config") if name not in STOPS}
_SETTINGS["label"] = "setting"
_NAMED_SETTING = re.compile(r"(?i)setting[\s_]+(.+)")
_RUN_NUMBER = re.compile(r"(random)?seed|(run|rep|replicate|replication|repetition|repeat|trial)(id|no|number|index)?")
_STEP = re.compile(r"iteration|iter|generation|gen|step|epoch")
_SUMMARY = re.compile(
    r"n?runs|(best|cost|fitness|profit)?(mean|avg|average|median|worst|std|stdev|stddev|sd)(cost|fitness|profit|value)?"
)
_KNOWN = {name for names in _NAMES.values() for name in names.split()}


def open_runs(source: Any, name: str = "runs", encoding: str | None = None) -> Sheet:
    """Open a file or a data frame of another tool's runs. `name` is what messages call a data frame."""
    return open_table(source, Expected(name, is_known=lambda word: plain(word) in _KNOWN), encoding)


class Columns:
    """The places of a table's columns, by what they hold."""

    def __init__(self, sheet: Sheet) -> None:
        self.header = header = sheet.header or []
        self.places = _places(header)
        for at in self.places.values():
            if header.count(header[at]) > 1:
                raise InputError(f"{sheet.path}: has two columns named {quoted(header[at])}. Rename one of them.")
        self.settings: dict[str, int] = {}
        self.run_numbers: list[int] = []
        self.unknown: list[int] = []
        for at, name in enumerate(header):
            word = plain(name)
            if at in self.places.values() or not word:
                continue
            if named := _NAMED_SETTING.fullmatch(name):
                self.add_setting(named[1], at)
            elif word in _SETTINGS:
                self.add_setting(_SETTINGS[word], at)
            elif _RUN_NUMBER.fullmatch(word):
                self.run_numbers.append(at)
            else:
                self.unknown.append(at)
        self.steps = [at for at in self.unknown if _STEP.fullmatch(plain(header[at]))]
        self.summaries = [at for at in self.unknown if _SUMMARY.fullmatch(plain(header[at]))]

    def add_setting(self, name: str, at: int) -> None:
        while name in self.settings or name in ("algorithm", "folder"):
            name += "_"
        self.settings[name] = at

    def name_of(self, role: str) -> str:
        return self.header[self.places[role]]

    def is_maximised(self) -> bool | None:
        """Tell from the name of the column of costs whether higher is better; None if that does not say."""
        return _IS_MAXIMISED.get(plain(self.name_of("cost")))


def with_header(sheet: Sheet) -> Sheet:
    rows = [sheet.header] if sheet.header else [sheet.row(at) for at in range(min(len(sheet), HEAD_ROWS))]
    for at, row in enumerate(rows):
        if {"instance", "cost"} <= _places(row).keys():
            return sheet if sheet.header else sheet.under_header(at)
    raise InputError(
        f"{sheet.path}: needs a row for each run, under the header instance, algorithm, cost. If higher is better, "
        f"name the last one profit, or add a column maximize that says true. "
        f"It starts with {', '.join(map(quoted, rows[0][:8]))}."
    )


def folded(name: str) -> str:
    """Return a name without its case, its kind of spaces, its invisible characters or its Unicode form."""
    visible = "".join(char for char in name if unicodedata.category(char) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def in_one_spelling(names: Sequence[str], as_numbers: bool = False) -> list[str]:
    """Replace each name by its most common spelling. With `as_numbers`, 0.5 and 0.50 are one name too."""
    usual: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for name, _ in Counter(names).most_common():
        key = folded(name)
        if as_numbers:
            with suppress(ValueError):
                key = repr(float(key))
        spellings[name] = usual.setdefault(key, name)
    return [spellings[name] for name in names]


def _places(header: list[str]) -> dict[str, int]:
    # A time in brackets is in seconds only if they say so.
    words = [plain(name) if _is_in_seconds(name) else "" for name in header]
    found = {role: [words.index(name) for name in names.split() if name in words] for role, names in _NAMES.items()}
    return {role: places[0] for role, places in found.items() if places}


def _is_in_seconds(name: str) -> bool:
    unit = name.replace("[", "(").partition("(")[2].strip(")] ").lower()
    return "time" not in name.lower() or unit in ("", "s", "sec", "secs", "seconds")
