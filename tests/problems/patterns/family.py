"""A small family of problems, which a test puts into a copy of the package: set the bits that a pattern has."""

from dataclasses import dataclass

import numpy as np

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import flag
from bfpa_ray.search.family import Family


@dataclass(frozen=True, kw_only=True)
class PatternOptions(OptionGroup):
    inverted: bool = option(flag, "Ask for the opposite of the pattern.", False)


def pattern_of(bits, name):
    from bfpa_ray.problems.patterns.problem import Pattern

    return Pattern(bits, name)


class PatternFamily(Family):
    title = "patterns"
    exports = {"Pattern": "problem"}  # noqa: RUF012
    presets = {"gentle": {"step_size": 1, "iterations": 60}}  # noqa: RUF012
    generators = ("pattern",)
    variant_options = PatternOptions

    def generate(self, spec):
        _, size, seed = spec.split(":")
        return pattern_of(np.random.default_rng(int(seed)).integers(2, size=int(size)), spec.replace(":", "-"))

    def recognises(self, tokens):
        return tokens.peek(1) == ["PATTERN"]

    def read_file(self, tokens, options):
        tokens.skip(1)
        return pattern_of(tokens.take_up_to(1000, "the pattern"), tokens.path.stem)

    def variants(self, problem, options):
        is_inverted = PatternOptions.among(options).inverted
        return [pattern_of(1 - problem.bits, f"{problem.name}-inverted") if is_inverted else problem]

    def quick_optimum(self, problem):
        return 1.0


FAMILY = PatternFamily()
