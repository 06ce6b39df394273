"""Sampled sweeps: points that fill a space, by Sobol's sequence, a Latin hypercube (McKay and others) or chance.

A *design* says how the points are drawn, and a *dimension* is the range or the choices of one parameter. A *cell* is an
instance with a setting and a seed.
"""

import random
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.grid import MAX_CELLS, Grid, describe_settings, values_among
from bfpa_ray.runner.experiment.labelled_settings import parse_label
from bfpa_ray.runner.experiment.rules import Rules
from bfpa_ray.runner.experiment.space import Dimension, Space, default_space, parse_space
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.settings import Settings, refuse_unused
from bfpa_ray.search.algorithms.varying import varied_settings

_MOST_LISTED = 10_000  # Of settings. A larger sample is recorded by its design.
_DESIGN = re.compile(r"(?P<kind>sobol|lhs|random):(?P<points>\d{1,9})(?::(?P<seed>\d{1,15}))?")
_SOBOL_BITS = 30
# Enough to keep points apart, and few enough that no processor's exp() changes a setting.
_SIGNIFICANT_DIGITS = 6


class Design(NamedTuple):
    """How a space is sampled."""

    kind: str = "sobol"  # sobol, lhs or random.
    points: int = 64
    seed: int | None = None  # None stands for the experiment's.


def parse_design(value: Any) -> Design:
    """Parse KIND:POINTS or KIND:POINTS:SEED."""
    if isinstance(value, Design):
        return value
    match = _DESIGN.fullmatch(str(value).strip().lower())
    if not match or not 1 <= int(match["points"]) <= MAX_CELLS:
        raise ValueError(f"sobol:N, lhs:N or random:N, with N from 1 to {MAX_CELLS:,}")
    seed = int(match["seed"]) if match["seed"] else None
    return Design(match["kind"], int(match["points"]), seed)


@dataclass(frozen=True, kw_only=True)
class SweepOptions(OptionGroup):
    """The label of a sweep's settings, and the ranges to sample around them."""

    heading = "Labels, and sampled sweeps"

    label: str | None = option(parse_label, "What reports call these settings.", metavar="NAME")
    space: Any = option(
        parse_space,
        "Sample these ranges, as p=0:1,phi=0.001:0.1:log,topology=ring|star; by default, those that tune searches.",
        metavar="RANGE,...",
        hint="Mapping[str, Any] | str",
    )
    design: Any = option(
        parse_design,
        "How to sample N settings: sobol:N, lhs:N or random:N; sobol:64 by default.",
        metavar="KIND:N",
        hint="str",
    )


def sampled(
    bases: Sequence[Settings], space: Space | None, design: Design | None, seed: int, fixed: Collection[str] = ()
) -> Sequence[Settings]:
    """Combine each point of a design with each base setting. With neither a space nor a design, return the bases.

    A point replaces its base's values, except for the parameters that `fixed` names or that vary in a grid.
    """
    if not space and not design:
        return bases
    design = design or Design()
    if design.seed is None:
        design = design._replace(seed=seed)
    count = design.points * len(bases)
    if count > MAX_CELLS:
        raise InputError(f"The design has {count:,} settings; the limit is {MAX_CELLS:,}.")
    algorithms = list(dict.fromkeys(base.algorithm for base in bases))
    fixed = set(fixed)
    if isinstance(bases, Grid):
        fixed |= {name for name, values in bases.axes.items() if len(values) > 1}
    space = space or _default_space(algorithms, fixed)
    for dimension in space:
        if dimension.name in fixed:
            raise InputError(f"{dimension.name} is given, and is in the space too. Leave one of them out.")
        if dimension.name == "algorithm":
            algorithms = list(dimension.choices)
    refuse_unused([dimension.name for dimension in space], algorithms)
    return Sample(bases, space, design, Rules(space, algorithms))


class Sample(Sequence[Settings]):
    """Each point of a design with each base setting, made one at a time.

    `rules` say which of a point's parameters have an effect in a setting.
    """

    def __init__(self, bases: Sequence[Settings], space: Space, design: Design, rules: Rules) -> None:
        self._bases = bases
        self._space = space
        self._design = design
        self._rules = rules
        self._unit_points = unit_points(design.kind, design.points, len(space), design.seed or 0)
        self._base_settings = [base.as_dict() for base in bases]
        # A Settings has dropped what does not apply to it, such as the migration delay of one island. A Grid has not.
        if isinstance(bases, Grid):
            self._base_values = [bases.values_at(index) for index in range(len(bases))]
        else:
            self._base_values = self._base_settings

    def __len__(self) -> int:
        return self._design.points * len(self._base_values)

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]  # This checks the bounds, and counts a negative index from the end.
        row, base = divmod(index, len(self._base_values))
        shares = zip(self._space, self._unit_points[row].tolist(), strict=True)
        point = {dimension.name: _value_at(dimension, share) for dimension, share in shares}
        if not self._rules.is_empty:  # Drop the values that have no effect in this setting, or whose condition fails.
            point = self._rules.active(point, self._base_settings[base] | self._base_values[base])
        return varied_settings(self._base_values[base] | point)

    def values_of(self, name: str) -> set[Any]:
        """List every value that a parameter takes. It must be one that all algorithms have."""
        for dimension, shares in zip(self._space, self._unit_points.T, strict=True):
            if dimension.name == name:
                return {*map(dimension.at, shares)} if name == "algorithm" else values_among(self, name)
        return values_among(self._bases, name)

    def describe(self) -> dict[str, Any]:
        """Return the settings for the record; or, if they are many, what a TOML file would make them from.

        In the second case the sampled parameters stay in the space, so no flag can replace one when it is repeated.
        """
        fits_one_file = isinstance(self._bases, Grid) or len(self._bases) == 1
        if len(self) <= _MOST_LISTED or not fits_one_file:
            return describe_settings(self)
        space = {dimension.name: dimension.as_entry() for dimension in self._space}
        design = ":".join(map(str, self._design))
        return describe_settings(self._bases) | {"space": space, "design": design}


def unit_points(kind: str, count: int, dimensions: int, seed: int) -> Floats:
    """Make a design's points in the unit cube. A longer Sobol or random design begins with the shorter one."""
    draw = random.Random(seed).random  # Python promises these numbers in every version; NumPy and SciPy do not.
    if kind == "sobol":
        from scipy.stats import qmc

        exponent = (count - 1).bit_length()  # The sequence is made in powers of two.
        points = qmc.Sobol(dimensions, scramble=False, bits=_SOBOL_BITS).random_base2(exponent)
        digits = (points[:count] * 2**_SOBOL_BITS).astype(np.int64)
        digital_shift = [int(draw() * 2**_SOBOL_BITS) for _ in range(dimensions)]
        return (digits ^ digital_shift) / 2**_SOBOL_BITS

    def uniform() -> Floats:
        return np.fromiter((draw() for _ in range(count * dimensions)), float).reshape(count, dimensions)

    if kind == "lhs":
        strata = np.argsort(uniform(), axis=0, kind="stable")  # A random permutation for each dimension.
        return (strata + uniform()) / count
    return uniform()


def _default_space(algorithms: list[str], fixed: Collection[str]) -> Space:
    space = tuple(dimension for dimension in default_space(algorithms) if dimension.name not in fixed)
    if not space:
        names = " or ".join(map(name_in, algorithms))
        raise InputError(f"{names}: has no parameter left to sample. Give {spell('space')}.")
    return space


def _value_at(dimension: Dimension, share: float) -> Any:
    """Return the value of a parameter that lies a share of the way along its dimension."""
    value = dimension.at(share)
    if not dimension.choices and not dimension.spacing():
        rounded = float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
        value = min(max(rounded, dimension.low), dimension.high)
    return dimension.setting(value)
