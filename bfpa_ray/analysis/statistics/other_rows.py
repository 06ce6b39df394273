"""Which rows of another tool's table make one run, and which runs share a setting."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.other_columns import Columns, in_one_spelling
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.schema import RUNS

# Columns that say how or where a run went, and so are no setting.
_OUTCOMES = {plain(name) for name in RUNS.names if name != "iterations"}
_OUTCOMES |= {"status", "success", "feasible", "optimal", "converged", "host", "hostname", "node", "date", "timestamp"}
_LEAST_BLOCK = 3  # Runs in a row that share a value.
_LEAST_CURVE = 8  # Rows that improve one after the other. Runs hardly ever do that by chance.


class Rows:
    """Finds the runs among a table's rows, or refuses a table whose rows cannot be taken for runs.

    Attributes:
        run_of: A number for each row, which the rows of one run share.
        is_log: Whether a run has a row for each of its steps. Otherwise any further rows of a run are copies.
        settings: The places of the unknown columns that turned out to tell settings apart.
    """

    def __init__(self, sheet: Sheet, columns: Columns, groups: Indices, losses: Floats, evaluations: Floats) -> None:
        """`groups` numbers the pairs of an instance and a known setting. Of `losses`, lower is better."""
        self._sheet = sheet
        self._columns = columns
        self._groups = groups
        self._candidates = {
            at: codes_of(in_one_spelling(texts_of(sheet.columns[at]), as_numbers=True))
            for at in columns.unknown
            if at not in columns.steps and plain(columns.header[at]) not in _OUTCOMES
        }
        self.settings: list[int] = []
        self.is_log = False
        if columns.run_numbers:
            self.run_of = self._numbered_runs()
        else:
            self.run_of = np.arange(len(sheet))
            self._refuse_summary()
            self._refuse_unnumbered_log(losses, evaluations)
        self._refuse_hidden_settings()

    def _numbered_runs(self) -> Indices:
        sheet = self._sheet
        columns = self._columns
        is_unnumbered = np.logical_and.reduce([is_blank(sheet.columns[at]) for at in columns.run_numbers])
        own_numbers = np.where(is_unnumbered, np.arange(1, len(sheet) + 1), 0)
        runs = joined(self._groups, own_numbers, *map(self._codes, columns.run_numbers))
        named = [at for at, name in enumerate(columns.header) if name]
        contents = joined(own_numbers, *map(self._codes, named))
        steps = joined(runs, *map(self._codes, columns.steps))

        def tell_rows_apart(places: Sequence[int]) -> bool:
            keys = joined(steps, *(self._candidates[at] for at in places))
            return _count(keys) == _count(joined(keys, contents))

        # A setting has several runs. Of the columns that may be one, the fewest and plainest are kept.
        self.settings = [at for at, codes in self._candidates.items() if self._has_few_values(codes)]
        if not tell_rows_apart(self.settings):
            self._refuse_repeats(steps, contents)
        for at in sorted(self.settings, key=lambda at: -_count(self._candidates[at])):
            others = [other for other in self.settings if other != at]
            if tell_rows_apart(others):
                self.settings = others
        found = [self._candidates[at] for at in self.settings]
        self._groups = joined(self._groups, *found)
        runs = joined(runs, *found)
        self.is_log = _count(joined(steps, *found)) > _count(runs)
        return runs

    def _has_few_values(self, codes: Indices) -> bool:
        return 2 * _count(joined(self._groups, codes)) <= len(codes)

    def _refuse_repeats(self, runs: Indices, contents: Indices) -> None:
        first_rows = np.unique(runs, return_index=True)[1][runs]
        row = int(np.argmax(contents != contents[first_rows]))
        sheet = self._sheet
        names = " and ".join(map(sheet.label, self._columns.run_numbers))
        raise InputError(
            f"{sheet.place(row)}: repeats the {names} of {sheet.unit} {sheet.lines[first_rows[row]]}, so one run has "
            "more than one row. If they are different settings, tell them apart in a column named setting. If they "
            "are the steps of a run, number them in a column named iteration. If they are runs, number them anew."
        )

    def _refuse_summary(self) -> None:
        summaries = self._columns.summaries
        if not summaries:
            return
        raise InputError(
            f"{self._sheet.header_place()}: with {', '.join(map(self._sheet.label, summaries))}, this looks like a "
            "summary of several runs, and the tests need a row for each run. If each row is one run after all, "
            "number them in a column named run."
        )

    def _refuse_unnumbered_log(self, losses: Floats, evaluations: Floats) -> None:
        sheet = self._sheet
        for at in self._columns.steps:
            if _count(joined(self._groups, self._codes(at))) > _count(self._groups):
                raise InputError(
                    f"{sheet.header_place()}: with {sheet.label(at)}, this looks like a log with a row for each "
                    "iteration. Add a column named run, which says what run each row is of."
                )
        for _, rows in rows_by_value(pa.array(self._groups)):
            first = np.sort(rows)[:_LEAST_CURVE]
            own = losses[first]
            improves = (own[1:] <= own[:-1]).all() and own[-1] < own[0]
            if len(first) == _LEAST_CURVE and improves and (np.diff(evaluations[first]) > 0).all():
                raise InputError(
                    f"{sheet.place(first[0])}: from here the evaluations only grow and the cost only improves, as in "
                    "the log of one run. Add a column named run, and for a log also one named iteration."
                )

    def _refuse_hidden_settings(self) -> None:
        """Refuse an unknown column that splits a setting's runs as only a plan would."""
        first_rows = np.sort(np.unique(self.run_of, return_index=True)[1])
        groups = [first_rows[np.sort(own)] for _, own in rows_by_value(pa.array(self._groups[first_rows]))]
        for at, codes in self._candidates.items():
            split = [codes[rows] for rows in groups if (codes[rows] != codes[rows[0]]).any()]
            if 2 * sum(map(_looks_planned, split)) > len(split):
                name = self._columns.header[at]
                raise InputError(
                    f"{self._sheet.header_place()}: {self._sheet.label(at)} splits an algorithm's runs into groups, "
                    f'as a setting would. If it is one, name it "setting {name}". Otherwise delete the column.'
                )

    def _codes(self, at: int) -> Indices:
        return codes_of(texts_of(self._sheet.columns[at]))


def codes_of(texts: Sequence[str]) -> Indices:
    """Number some texts from 0, with equal numbers for equal texts."""
    return pa.array(texts, pa.string()).dictionary_encode().indices.to_numpy().astype(np.int64)


def joined(first: Indices, *others: Indices) -> Indices:
    """Number the different combinations of some codes from 0."""
    codes = np.unique(first, return_inverse=True)[1]
    for other in others:
        codes = np.unique(codes * (other.max() + 1) + other, return_inverse=True)[1]
    return codes


def _count(codes: Indices) -> int:
    return len(np.unique(codes))


def _looks_planned(codes: Indices) -> bool:
    """Tell whether several runs have each value, and the values are equally common or come one after the other."""
    counts = np.unique(codes, return_counts=True)[1]
    is_in_blocks = np.count_nonzero(np.diff(codes)) == len(counts) - 1
    is_balanced = counts.min() == counts.max()
    return bool((is_balanced and counts.min() > 1) or (is_in_blocks and counts.min() >= _LEAST_BLOCK))
