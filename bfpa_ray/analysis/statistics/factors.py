"""The parameters that a sweep varies, and which of its settings can fairly be set against each other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.labels import Setting, value_order, varying
from bfpa_ray.core.arrays import Floats, Indices, Mask

MOST_LEVELS = 12  # A number with more values than this is taken as continuous.
_SPARSE = 8  # A sample has fewer settings than its grid would by at least this factor.
_LEAST_SAMPLED = 16
_SMALL_GRID = 2000
_RARE = 4  # A level is rare if another has this many times its settings.
_MOST_PATTERNS = 200


class Factor(NamedTuple):
    name: str
    levels: list[Any]  # Its values, in order.
    codes: Indices  # Each setting's place among the levels.

    def numbers(self) -> Floats | None:
        """Return the levels as numbers, if all are plain ones or all are multiples of n."""
        kinds, numbers, _ = zip(*map(value_order, self.levels), strict=True)
        return np.array(numbers, float) if set(kinds) in ({0}, {1}) else None

    def is_continuous(self) -> bool:
        return len(self.levels) > MOST_LEVELS and self.numbers() is not None

    def axis_label(self) -> str:
        return self.name + " (share of n)" * (self.numbers() is not None and value_order(self.levels[0])[0] == 1)


class FactorDesign(NamedTuple):
    """Settings that have the same parameters."""

    members: Indices  # Their numbers among all the settings.
    factors: list[Factor]

    def only(self, kept: Mask) -> "FactorDesign":
        """Return some of the members, with the factors and the levels that still vary among them."""
        factors = []
        for name, levels, codes in self.factors:
            used, renumbered = np.unique(codes[kept], return_inverse=True)
            factors += [Factor(name, [levels[at] for at in used], renumbered)] * (len(used) > 1)
        return FactorDesign(self.members[kept], factors)

    def combinations(self) -> int:
        return math.prod(len(factor.levels) for factor in self.factors)

    def is_sampled(self) -> bool:
        """Tell whether the settings are scattered over their space, and not on a grid or along lines through it."""
        count = len(self.members)
        core = self.core()
        if 2 * len(core.members) > count and core.combinations() <= _SPARSE * len(core.members):
            return False
        is_even = all(np.bincount(one.codes).max() <= count * (1 + 1 / len(one.levels)) / 2 for one in self.factors)
        return count >= _LEAST_SAMPLED and self.combinations() > _SPARSE * count and is_even

    def core(self) -> "FactorDesign":
        """Drop the settings that have a rare level, as a study's winner beside a grid has."""
        counts = [np.bincount(factor.codes) for factor in self.factors]
        is_common = [_RARE * own[factor.codes] > own.max() for own, factor in zip(counts, self.factors, strict=True)]
        return self.only(np.all([np.ones(len(self.members), bool), *is_common], axis=0))

    def near_grid(self) -> "FactorDesign":
        """Return the family, or as much of it as is close enough to a grid to be laid out as one. That may be none."""
        candidates = (self, self.core(), self.only(np.zeros(len(self.members), bool)))
        return next(one for one in candidates if one.combinations() <= max(_SMALL_GRID, _SPARSE * len(one.members)))

    def complete_grid(self) -> "FactorDesign":
        """Drop the level with the most holes, again and again, until every combination is there."""
        design = self.near_grid()
        while 0 < len(design.members) < design.combinations():
            counts = [np.bincount(factor.codes) for factor in design.factors]
            at = int(np.argmin([own.min() * len(own) for own in counts]))
            design = design.only(design.factors[at].codes != counts[at].argmin())
        return design


def largest_design(settings: Sequence[Setting]) -> FactorDesign:
    """Find the most settings that have the same parameters. In a sweep of one algorithm, that is all of them."""
    names = varying(settings)
    families = dict[tuple[bool, ...], list[int]]()
    for at, setting in enumerate(settings):
        families.setdefault(tuple(name in setting for name in names), []).append(at)
    members = max(families.values(), key=len)
    own = [settings[at] for at in members]
    factors = [_factor(name, [setting.get(name) for setting in own]) for name in varying(own)]
    parameters = [factor for factor in factors if factor.name != "folder"]
    if len({*zip(*(factor.codes.tolist() for factor in parameters), strict=True)}) == len(own):
        factors = parameters
    design = FactorDesign(np.array(members), factors)
    on_a_plane = _is_on_a_plane(design)
    sample = design.only(~on_a_plane)
    rest = design.only(on_a_plane)
    is_beside_a_grid = len(rest.members) > len(sample.members) and len(rest.factors) > 1
    return sample if sample.is_sampled() and not is_beside_a_grid else design


def like_with_like(values: Floats, cells: Indices, contexts: Indices, size: int) -> Floats:
    """Average values by cell, each cell over the very same contexts. A cell that lacks one of those gets NaN.

    Of the sets of contexts that some cell has, the one is taken that uses the most values.
    """
    table = np.full((size, contexts.max() + 1), np.nan)
    table[cells, contexts] = values
    has = ~np.isnan(table)
    patterns = {row.tobytes(): row for row in has[np.argsort(-has.sum(axis=1), kind="stable")] if row.any()}
    candidates = [*list(patterns.values())[:_MOST_PATTERNS], has[has.any(axis=1)].all(axis=0)]
    chosen = max(candidates, key=lambda pattern: pattern.sum() * has[:, pattern].all(axis=1).sum())
    return table[:, chosen].mean(axis=1)


def _factor(name: str, values: list[Any]) -> Factor:
    levels = sorted(set(values), key=value_order)
    places = {level: at for at, level in enumerate(levels)}
    return Factor(name, levels, np.array([places[value] for value in values]))


def _is_on_a_plane(design: FactorDesign) -> Mask:
    """Find the settings that hold a sampled parameter at one value, as a later sweep around a good setting does."""
    found = np.zeros(len(design.members), bool)
    for factor in design.factors:
        if factor.is_continuous() and not all(isinstance(level, int) for level in factor.levels):
            counts = np.bincount(factor.codes)
            found |= counts[factor.codes] > 3 * np.median(counts)
    return found
