"""What the columns of another tool's table mean, going by their names.

Names are compared in their `normalised` form, which has no case, punctuation or unit.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bfpa_ray.core.reading.sheets.columns import Expected, normalised
from bfpa_ray.core.reading.sheets.opening import open_table
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet, is_blank, texts_of
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.settings import PARSERS, STOPS

# For each role that a column can have, its names in order of preference.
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
    "sites": "sites dimension",  # The number of bits.
}
_IS_MAXIMISED = {"cost": False, "bestcost": False, "profit": True, "bestprofit": True, "accuracy": True}
# Our own keys of a setting, but for those that stop a run, and some general words.
_SETTINGS = {
    normalised(name): name for name in (*PARSERS, "setting", "settings", "variant", "config") if name not in STOPS
}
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
    return open_table(source, Expected(name, is_known=lambda word: normalised(word) in _KNOWN), encoding)


class Columns:
    """The places (indices) of a table's columns, by what they hold.

    Attributes:
        header: The names of all the columns.
        places: The column that has each role, such as "cost" or "instance".
        settings: The columns that tell settings apart, by the names that reports give them.
        run_numbers: The columns that number the runs, as a seed does.
        unknown: All other columns that have a name.
        steps: Those of the unknown ones that number the steps of a run.
        summaries: Those of the unknown ones that sum up several runs, as a mean does.
    """

    def __init__(self, sheet: Sheet) -> None:
        header = sheet.header or []
        self.header = header
        self.places = _places(header)
        repeated = [header[place] for place in self.places.values() if header.count(header[place]) > 1]
        if repeated:
            raise InputError(f"{sheet.path}: has two columns named {quoted(repeated[0])}. Rename one of them.")
        self.settings: dict[str, int] = {}
        self.run_numbers: list[int] = []
        self.unknown: list[int] = []
        for place, name in enumerate(header):
            word = normalised(name)
            if place in self.places.values() or not word:
                continue
            if named := _NAMED_SETTING.fullmatch(name):
                self.add_setting(named[1], place)
            elif word in _SETTINGS:
                self.add_setting(_SETTINGS[word], place)
            elif _RUN_NUMBER.fullmatch(word):
                self.run_numbers.append(place)
            else:
                self.unknown.append(place)
        self.steps = [place for place in self.unknown if _STEP.fullmatch(normalised(header[place]))]
        self.summaries = [place for place in self.unknown if _SUMMARY.fullmatch(normalised(header[place]))]

    def add_setting(self, name: str, place: int) -> None:
        """Take a column for a setting. If its name is in use, it gets underscores until it is not."""
        while name in self.settings or name in ("algorithm", "folder"):
            name += "_"
        self.settings[name] = place

    def name_of(self, role: str) -> str:
        return self.header[self.places[role]]

    def is_maximised(self) -> bool | None:
        """Tell from the name of the column of costs whether higher is better; None if that does not say."""
        return _IS_MAXIMISED.get(normalised(self.name_of("cost")))


def with_header(sheet: Sheet) -> Sheet:
    """Return a sheet under its header, which is the first row that names an instance and a cost."""
    rows = [sheet.header] if sheet.header else [sheet.row(number) for number in range(min(len(sheet), HEAD_ROWS))]
    for number, row in enumerate(rows):
        if {"instance", "cost"} <= _places(row).keys():
            return sheet if sheet.header else sheet.under_header(number)
    raise InputError(
        f"{sheet.path}: needs a row for each run, under the header instance, algorithm, cost. If higher is better, "
        f"name the last one profit, or add a column maximize that says true. "
        f"It starts with {', '.join(map(quoted, rows[0][:8]))}."
    )


def required_texts(sheet: Sheet, columns: Columns, role: str) -> list[str]:
    """Return the texts of the column that has a role. Refuse an empty cell."""
    column = sheet.columns[columns.places[role]]
    is_empty = is_blank(column)
    if is_empty.any():
        raise InputError(f"{sheet.file_and_line(int(is_empty.argmax()))}: {role} is empty. Fill it in.")
    return texts_of(column)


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
    """Find the column of each role that the header has a name for."""
    words = ["" if _is_time_in_another_unit(name) else normalised(name) for name in header]
    places = {}
    for role, names in _NAMES.items():
        present = [name for name in names.split() if name in words]
        if present:
            places[role] = words.index(present[0])
    return places


def _is_time_in_another_unit(name: str) -> bool:
    """Tell whether a column's name is that of a time, with a unit in brackets that is not seconds."""
    unit = name.replace("[", "(").partition("(")[2].strip(")] ").lower()
    return "time" in name.lower() and unit not in ("", "s", "sec", "secs", "seconds")
