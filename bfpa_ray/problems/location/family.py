"""How the rest of the package reaches facility location."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, get_args

from bfpa_ray.core.arrays import NamedArrays
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.problems.location import archive, generators
from bfpa_ray.problems.location.algorithms.annealing.definition import Annealing
from bfpa_ray.problems.location.algorithms.memetic.definition import Memetic
from bfpa_ray.problems.location.doubts.check import check_variants
from bfpa_ray.problems.location.formats import reader
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Check, Constraints, CostReading
from bfpa_ray.problems.location.saved_plans import saved_plan
from bfpa_ray.problems.location.tables.spec import PATH_KEYS, Tables, refuse_table_options
from bfpa_ray.problems.location.variants import constrained
from bfpa_ray.search.best_known import Benchmark
from bfpa_ray.search.family import Family, GivenOptions, SavedAnswer
from bfpa_ray.search.problem import Problem

ORLIB_URL = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files"
# Settings of bFPA, the binary flower pollination algorithm: `p` is the chance that the best solution is the parent,
# `xover_prob` the chance that an offspring keeps a bit of its own member, `step_size` the number of bits that mutation
# flips at first, and `phi` how fast that decays.
# "tuned" and "large" are rounded winners of tuning/calibration.toml and tuning/large.toml. Many settings do about as
# well. The first study favours one-bit steps, and "tuned" reaches those by a high phi, and not by a small first step.
_PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"p": 0.75, "xover_prob": 0.2, "phi": 0.0025, "step_size": "0.1n", "pop_size": "1n"},
    "tuned": {"p": 0.2, "xover_prob": 0.85, "phi": 0.098, "step_size": "0.092n"},
    "large": {"p": 0.61, "xover_prob": 0.91, "phi": 0.0043, "step_size": 5.3, "pop_size": 19, "evaluations": "1001n"},
}


class LocationFamily(Family):
    """Choosing sites to open, with or without capacities, a number of sites or a radius."""

    title = "facility location"
    exports = MappingProxyType({"Instance": "instance", "Solution": "plans.solution", "Tables": "tables.spec"})
    algorithms = (Memetic(), Annealing())
    presets = _PRESETS
    generators = generators.KINDS
    formats = reader.FORMATS
    reads_unrecognised_files = True
    checks = get_args(Check)  # The names of the checks of input that the option `accept` can waive.
    reading_options = CostReading
    variant_options = Constraints
    source_type = Tables
    path_options = PATH_KEYS

    def generate(self, spec: str) -> Instance:
        return generators.generate(spec)

    def file_lines(self, problem: Problem) -> Iterator[str]:
        assert isinstance(problem, Instance)
        return reader.ufllib_lines(problem)

    def recognises(self, tokens: Tokens) -> bool:
        return reader.evident_format(tokens) is not None

    def read_file(self, tokens: Tokens, options: GivenOptions) -> Instance:
        reading = CostReading.among(options)
        constraints = Constraints.among(options)
        constraints.refuse_unused_costs(fixed_cost=reading.fixed_cost is not None)
        return reader.read_instance(tokens, options.get("format"), reading, constraints.needs_fixed_costs())

    def read_source(self, source: Tables, options: GivenOptions) -> Sequence[Instance]:
        from bfpa_ray.problems.location.tables.reader import read_tables

        reading = CostReading.among(options)
        if reading.fixed_cost is not None:
            source = replace(source, fixed_cost=reading.fixed_cost)
        return read_tables(source, Constraints.among(options), reading, options.get("accept", ()))

    def variants(self, problem: Problem, options: GivenOptions) -> Sequence[Instance]:
        """Return the problem under the constraints that the options give, once for each number of sites."""
        assert isinstance(problem, Instance)
        refuse_table_options(options)
        constraints = Constraints.among(options)
        if constraints:
            variants = [constrained(problem, with_one_count) for with_one_count in constraints.each()]
        else:
            problem.check_solvable()
            variants = [problem]
        check_variants(problem, variants, constraints, options.get("accept", ()))
        return variants

    def benchmark_sets(self) -> Mapping[str, Sequence[str]]:
        return {
            "paper": [f"cap{size}{number}" for size in (7, 10, 13) for number in range(1, 5)],
            # The first of each kind belongs to koerkel-ghosh too.
            "koerkel-ghosh-750c": [f"{kind}750c-{number}" for kind in ("ga", "gs") for number in range(1, 6)],
        }

    def download_url(self, benchmark: Benchmark) -> str | None:
        if not benchmark.collection.startswith("orlib"):
            return None
        return f"{os.environ.get('BFPA_ORLIB_URL', ORLIB_URL).rstrip('/')}/{benchmark.file_name()}"

    def to_arrays(self, problem: Problem) -> NamedArrays | None:
        return archive.arrays_of(problem)

    def from_arrays(self, arrays: NamedArrays, name: str) -> Instance:
        return archive.instance_from_arrays(arrays, name)

    def quick_optimum(self, problem: Problem) -> float | None:
        from bfpa_ray.problems.location.solving.quick_proof import quick_optimum

        assert isinstance(problem, Instance)
        return quick_optimum(problem)

    def saved_answer(self, content: Any, place: str) -> SavedAnswer | None:
        """Read back an answer of `solve`, if `content` is one. `place` names its source, for messages."""
        return saved_plan(content, place)


FAMILY = LocationFamily()
