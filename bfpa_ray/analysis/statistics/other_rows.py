"""Which rows of another tool's table make one run, and which runs share a setting.

A column's *place* is its index, and it is *unknown* if its name gives it no role. *Codes* are numbers from 0, one for
each row, which are equal where the rows' values are.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.other_columns import Columns, in_one_spelling
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.schema import RUNS

# Columns that say how or where a run went, and so are no setting.
_OUTCOMES = {normalised(name) for name in RUNS.names if name != "iterations"}
_OUTCOMES |= {"status", "success", "feasible", "optimal", "converged", "host", "hostname", "node", "date", "timestamp"}
_LEAST_STREAK = 3  # Runs in a row that share a value.
_LEAST_IMPROVING_ROWS = 8  # Rows that improve one after the other. Runs hardly ever do that by chance.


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
        # The unknown columns that may be settings, each with its codes.
        self._candidates = {
            place: codes_of(in_one_spelling(texts_of(sheet.columns[place]), as_numbers=True))
            for place in columns.unknown
            if place not in columns.steps and normalised(columns.header[place]) not in _OUTCOMES
        }
        self.settings: list[int] = []
        self.is_log = False
        if columns.run_numbers:
            self._find_numbered_runs()
        else:
            self.run_of = np.arange(len(sheet))
            self._refuse_summary()
            self._refuse_unnumbered_log(losses, evaluations)
        self._refuse_hidden_settings()

    def _find_numbered_runs(self) -> None:
        """Find the runs of a table that numbers them. Where numbers repeat, an unknown column may be a setting."""
        sheet = self._sheet
        columns = self._columns
        # A row that lacks a number is a run of its own.
        is_unnumbered = np.logical_and.reduce([is_blank(sheet.columns[place]) for place in columns.run_numbers])
        lone_rows = np.where(is_unnumbered, np.arange(1, len(sheet) + 1), 0)
        runs = joint_codes(self._groups, lone_rows, *map(self._codes, columns.run_numbers))
        steps = joint_codes(runs, *map(self._codes, columns.steps))
        named_columns = [place for place, name in enumerate(columns.header) if name]
        contents = joint_codes(lone_rows, *map(self._codes, named_columns))

        self.settings = self._separating_settings(steps, contents)
        setting_codes = [self._candidates[place] for place in self.settings]
        self._groups = joint_codes(self._groups, *setting_codes)
        self.run_of = joint_codes(runs, *setting_codes)
        self.is_log = _count(joint_codes(steps, *setting_codes)) > _count(self.run_of)

    def _separating_settings(self, steps: Indices, contents: Indices) -> list[int]:
        """Choose the unknown columns that are needed to separate the rows that differ and yet have one run and step.

        Args:
            steps: For each row, a code for its run and its step.
            contents: For each row, a code for all its cells, which only copies share.
        """

        def are_enough(places: Sequence[int]) -> bool:
            keys = joint_codes(steps, *(self._candidates[place] for place in places))
            return _count(keys) == _count(joint_codes(keys, contents))

        # A setting has several runs. Of the columns that may be one, the fewest and plainest are kept.
        settings = [place for place, codes in self._candidates.items() if self._has_few_values(codes)]
        if not are_enough(settings):
            self._refuse_repeats(steps, contents)
        for place in sorted(settings, key=lambda place: -_count(self._candidates[place])):
            others = [other for other in settings if other != place]
            if are_enough(others):
                settings = others
        return settings

    def _has_few_values(self, codes: Indices) -> bool:
        return 2 * _count(joint_codes(self._groups, codes)) <= len(codes)

    def _refuse_repeats(self, runs: Indices, contents: Indices) -> None:
        _, first_row_of_run = np.unique(runs, return_index=True)
        first_rows = first_row_of_run[runs]
        row = int(np.argmax(contents != contents[first_rows]))
        sheet = self._sheet
        names = " and ".join(map(sheet.label, self._columns.run_numbers))
        first = f"{sheet.row_noun} {sheet.lines[first_rows[row]]}"
        raise InputError(
            f"{sheet.file_and_line(row)}: repeats the {names} of {first}, so one run has "
            "more than one row. If they are different settings, tell them apart in a column named setting. If they "
            "are the steps of a run, number them in a column named iteration. If they are runs, number them anew."
        )

    def _refuse_summary(self) -> None:
        summaries = self._columns.summaries
        if not summaries:
            return
        raise InputError(
            f"{self._sheet.header_file_and_line()}: with {', '.join(map(self._sheet.label, summaries))}, this looks "
            "like a summary of several runs, and the tests need a row for each run. If each row is one run after all, "
            "number them in a column named run."
        )

    def _refuse_unnumbered_log(self, losses: Floats, evaluations: Floats) -> None:
        """Refuse a table whose rows are the steps of runs, going by a column of steps or by steady improvement."""
        sheet = self._sheet
        for place in self._columns.steps:
            if _count(joint_codes(self._groups, self._codes(place))) > _count(self._groups):
                raise InputError(
                    f"{sheet.header_file_and_line()}: with {sheet.label(place)}, this looks like a "
                    "log with a row for each iteration. Add a column named run, which says what run each row is of."
                )
        for _, rows in rows_by_value(pa.array(self._groups)):
            first_rows = np.sort(rows)[:_LEAST_IMPROVING_ROWS]
            has_enough_rows = len(first_rows) == _LEAST_IMPROVING_ROWS
            if has_enough_rows and _looks_like_a_log(losses[first_rows], evaluations[first_rows]):
                raise InputError(
                    f"{sheet.file_and_line(first_rows[0])}: from here the evaluations only grow and the cost only "
                    "improves, as in the log of one run. Add a column named run, and for a log also one named "
                    "iteration."
                )

    def _refuse_hidden_settings(self) -> None:
        """Refuse an unknown column whose values, in most of the groups in which they vary, look planned."""
        _, first_rows = np.unique(self.run_of, return_index=True)
        first_rows.sort()
        groups = [first_rows[np.sort(members)] for _, members in rows_by_value(pa.array(self._groups[first_rows]))]
        for place, codes in self._candidates.items():
            varied = [codes[rows] for rows in groups if (codes[rows] != codes[rows[0]]).any()]
            if 2 * sum(map(_looks_planned, varied)) > len(varied):
                name = self._columns.header[place]
                raise InputError(
                    f"{self._sheet.header_file_and_line()}: {self._sheet.label(place)} splits an "
                    "algorithm's runs into groups, as a setting would. "
                    f'If it is one, name it "setting {name}". Otherwise delete the column.'
                )

    def _codes(self, place: int) -> Indices:
        return codes_of(texts_of(self._sheet.columns[place]))


def codes_of(texts: Sequence[str]) -> Indices:
    """Number some texts from 0, with equal numbers for equal texts."""
    return pa.array(texts, pa.string()).dictionary_encode().indices.to_numpy().astype(np.int64)


def joint_codes(first: Indices, *others: Indices) -> Indices:
    """Number the different combinations of some codes from 0."""
    _, codes = np.unique(first, return_inverse=True)
    for other in others:
        _, codes = np.unique(codes * (other.max() + 1) + other, return_inverse=True)
    return codes


def _count(codes: Indices) -> int:
    return len(np.unique(codes))


def _looks_like_a_log(losses: Floats, evaluations: Floats) -> bool:
    improves = (losses[1:] <= losses[:-1]).all() and losses[-1] < losses[0]
    return bool(improves and (np.diff(evaluations) > 0).all())


def _looks_planned(codes: Indices) -> bool:
    """Tell whether several runs have each value, and the values are equally common or come one after the other."""
    _, counts = np.unique(codes, return_counts=True)
    is_in_streaks = np.count_nonzero(np.diff(codes)) == len(counts) - 1
    is_balanced = counts.min() == counts.max()
    return bool((is_balanced and counts.min() > 1) or (is_in_streaks and counts.min() >= _LEAST_STREAK))
