"""The parameters that a sweep varies, and which of its settings can fairly be set against each other."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.labels import MULTIPLE_OF_N, PLAIN_NUMBER, Setting, value_order, varying
from bfpa_ray.core.arrays import Floats, Indices, Mask

MOST_LEVELS = 12  # A number with more values than this is taken as continuous.
_SPARSE = 8  # A sample has fewer settings than its grid would by at least this factor.
_LEAST_SAMPLED = 16  # Fewer settings are never taken for a sample.
_SMALL_GRID = 2000  # With up to so many combinations, even sparse settings are laid out as a grid.
_RARE = 4  # A level is rare if another has this many times its settings.
_MOST_PATTERNS = 200  # The sets of contexts that `like_with_like` tries.


class Factor(NamedTuple):
    """A parameter that some settings vary."""

    name: str
    levels: list[Any]  # Its values, in order.
    codes: Indices  # Each setting's place among the levels.

    def is_numeric(self) -> bool:
        """Tell whether the levels are all plain numbers, or all multiples of n."""
        return self._forms() in ({PLAIN_NUMBER}, {MULTIPLE_OF_N})

    def is_continuous(self) -> bool:
        return len(self.levels) > MOST_LEVELS and self.is_numeric()

    def numbers(self) -> Floats:
        """Return the levels of a numeric factor as numbers."""
        return np.array([value_order(level).number for level in self.levels], float)

    def counts(self) -> Indices:
        """Count the settings at each level."""
        return np.bincount(self.codes)

    def axis_label(self) -> str:
        return f"{self.name} (share of n)" if self._forms() == {MULTIPLE_OF_N} else self.name

    def _forms(self) -> set[int]:
        return {value_order(level).form for level in self.levels}


class FactorDesign(NamedTuple):
    """Settings that have the same parameters, and those of the parameters that vary among them."""

    members: Indices  # Their numbers among all the settings.
    factors: list[Factor]

    def only(self, is_kept: Mask) -> "FactorDesign":
        """Return some of the members, with the factors and the levels that still vary among them."""
        factors = []
        for factor in self.factors:
            used, codes = np.unique(factor.codes[is_kept], return_inverse=True)
            if len(used) > 1:
                factors.append(Factor(factor.name, [factor.levels[code] for code in used], codes))
        return FactorDesign(self.members[is_kept], factors)

    def combinations(self) -> int:
        """Count the settings that a complete grid of these levels would have."""
        return math.prod(len(factor.levels) for factor in self.factors)

    def is_sampled(self) -> bool:
        """Tell whether the settings are scattered over their space, and not on a grid or along lines through it."""
        count = len(self.members)
        common = self.without_rare_levels()
        is_mostly_a_grid = 2 * len(common.members) > count and not common._is_sparse()
        if is_mostly_a_grid:
            return False
        # Lines through one point leave most of the settings at that point's level of each factor.
        is_even = all(factor.counts().max() <= count * (1 + 1 / len(factor.levels)) / 2 for factor in self.factors)
        return count >= _LEAST_SAMPLED and self._is_sparse() and is_even

    def without_rare_levels(self) -> "FactorDesign":
        """Drop the settings that have a rare level, as a study's winner beside a grid has."""
        is_common = np.ones(len(self.members), bool)
        for factor in self.factors:
            counts = factor.counts()
            is_common &= _RARE * counts[factor.codes] > counts.max()
        return self.only(is_common)

    def part_fit_for_a_grid(self) -> "FactorDesign":
        """Return the design, or as much of it as is close enough to a grid to be laid out as one. That may be none."""
        for design in (self, self.without_rare_levels()):
            if design.combinations() <= _SMALL_GRID or not design._is_sparse():
                return design
        return self.only(np.zeros(len(self.members), bool))

    def complete_grid(self) -> "FactorDesign":
        """Drop the level with the most holes, again and again, until every combination is there."""
        design = self.part_fit_for_a_grid()
        while 0 < len(design.members) < design.combinations():
            # In a complete grid, a level's count times the factor's levels would be the same for every factor.
            factor = min(design.factors, key=lambda factor: factor.counts().min() * len(factor.levels))
            design = design.only(factor.codes != factor.counts().argmin())
        return design

    def _is_sparse(self) -> bool:
        return self.combinations() > _SPARSE * len(self.members)


def largest_design(settings: Sequence[Setting]) -> FactorDesign:
    """Find the most settings that have the same parameters. In a sweep of one algorithm, that is all of them.

    If those are a sample with a later sweep through some of its points, only the sample is taken.
    """
    names = varying(settings)
    by_parameters = defaultdict(list)
    for number, setting in enumerate(settings):
        by_parameters[tuple(name in setting for name in names)].append(number)
    members = max(by_parameters.values(), key=len)
    design = FactorDesign(np.array(members), _factors_of([settings[number] for number in members]))

    is_on_a_plane = _is_on_a_plane(design)
    sample = design.only(~is_on_a_plane)
    rest = design.only(is_on_a_plane)
    is_beside_a_grid = len(rest.members) > len(sample.members) and len(rest.factors) > 1
    return sample if sample.is_sampled() and not is_beside_a_grid else design


def design_around(settings: Sequence[Setting], member: int) -> FactorDesign:
    """Collect the settings that have the same parameters as one of them. In a sweep of one algorithm, that is all."""
    names = settings[member].keys()
    members = [number for number, setting in enumerate(settings) if setting.keys() == names]
    return FactorDesign(np.array(members), _factors_of([settings[number] for number in members]))


def like_with_like(values: Floats, cells: Indices, contexts: Indices, size: int) -> Floats:
    """Average values by cell, each cell over the very same contexts. A cell that lacks one of those gets NaN.

    Of the sets of contexts that some cell has, the one is taken that uses the most values.

    Args:
        values: At most one for each cell and context. NaN counts as none.
        cells: For each value, the mean that it belongs to, such as a square of a heat map.
        contexts: For each value, a number for all else that bears on it, such as the instance and other parameters.
        size: The number of cells.
    """
    table = np.full((size, contexts.max() + 1), np.nan)
    table[cells, contexts] = values
    has_value = ~np.isnan(table)

    def values_used(pattern: Mask) -> int:
        complete_cells = has_value[:, pattern].all(axis=1).sum()
        return pattern.sum() * complete_cells

    # A pattern is a set of contexts, as a mask.
    fullest_first = has_value[np.argsort(-has_value.sum(axis=1), kind="stable")]
    distinct = {pattern.tobytes(): pattern for pattern in fullest_first if pattern.any()}
    shared_by_all = has_value[has_value.any(axis=1)].all(axis=0)
    patterns: list[Any] = [*list(distinct.values())[:_MOST_PATTERNS], shared_by_all]
    chosen = max(patterns, key=values_used)
    return table[:, chosen].mean(axis=1)


def _factors_of(settings: Sequence[Setting]) -> list[Factor]:
    """Make a factor of whatever varies.

    The results folder that a setting came from is one only if the parameters do not tell all settings apart.
    """
    factors = [_factor(name, [setting.get(name) for setting in settings]) for name in varying(settings)]
    parameters = [factor for factor in factors if factor.name != "folder"]
    combinations = set(zip(*(factor.codes.tolist() for factor in parameters), strict=True))
    return parameters if len(combinations) == len(settings) else factors


def _factor(name: str, values: list[Any]) -> Factor:
    levels = sorted(set(values), key=value_order)
    code_of = {level: code for code, level in enumerate(levels)}
    return Factor(name, levels, np.array([code_of[value] for value in values]))


def _is_on_a_plane(design: FactorDesign) -> Mask:
    """Find the settings that hold a sampled parameter at one value, as a later sweep around a good setting does."""
    is_on_a_plane = np.zeros(len(design.members), bool)
    for factor in design.factors:
        if factor.is_continuous() and not all(isinstance(level, int) for level in factor.levels):
            counts = factor.counts()
            is_on_a_plane |= counts[factor.codes] > 3 * np.median(counts)
    return is_on_a_plane
