"""The functions that only facility location has: solving an instance, and reproducing the paper.

The paper is that of bFPA, the binary flower pollination algorithm.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack, overload

from bfpa_ray.api import keywords
from bfpa_ray.api.arguments import request_of, results_folder, with_declared_options
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.plans.outputs import Outputs
from bfpa_ray.problems.location.plans.solution import Solution
from bfpa_ray.problems.location.solving.answers import solve_instances
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.stopping import Clock
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.search.instances.sources import Source

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.report import Report

Counts = Iterable[int] | str  # Several numbers of sites to open.


@overload
def solve(instance: Source, *, n_open: Counts, **options: Any) -> list[Solution]: ...  # type: ignore[overload-overlap]


@overload
def solve(  # type: ignore[overload-overlap]
    instance: Source, *, max_open: Counts, **options: Any
) -> list[Solution]: ...


@overload
def solve(instance: Source, **options: Unpack[keywords.Solve]) -> Solution: ...


@with_declared_options
def solve(instance: Source, **options: Any) -> Solution | list[Solution]:
    """Find the best sites to open, and a bound on how much better any others could be.

    It ends when the answer is proved optimal, when the search stagnates, or at a limit that you give. An answer is
    never worse than its `start`.

    Args:
        instance: A path, a benchmark's name, a generator's spec, `Tables`, or an `Instance`.

    Returns:
        A `Solution`. For two or more numbers of sites it is a list of them, fewest first, without those numbers that
        cannot serve everyone.

    Example:
        >>> answer = bfpa_ray.solve("euclid:80:1")
        >>> answer.cost, answer.optimal, len(answer.open)
        (93448.0, True, 12)
        >>> [len(one.open) for one in bfpa_ray.solve("euclid:80:1", n_open=[3, 5], gap="1%")]
        [3, 5]
    """
    clock = Clock()
    request = request_of("solve", options, [instance])
    solve_options = request.build(SolveOptions)
    resources = request.build(Resources)
    outputs = Outputs.asked_by(request)
    problems = request.variants()  # The instance under its constraints, once for each number of sites.
    solutions = solve_instances(problems, solve_options, resources, clock, outputs.for_problem(problems[0]).write)
    return solutions if len(request.build(Constraints).counts()) > 1 else solutions[0]


@with_declared_options
def reproduce(*, progress: bool = False, **options: Unpack[keywords.Reproduce]) -> "Report":
    """Make the tables and figures of bFPA's paper, and test its claims. Its instances are downloaded once.

    Args:
        progress: Whether to show the progress.

    Returns:
        A `Report`, whose table "claims" has the verdicts.

    Example:
        >>> claims = bfpa_ray.reproduce(out="results/reproduction").tables["claims"]  # doctest: +SKIP
        >>> bfpa_ray.reproduce(replicates=1)
        Traceback (most recent call last):
        bfpa_ray.errors.InputError: replicates is 1; the tests need at least 2, and the paper has 30.
    """
    from bfpa_ray.analysis.reports.report import report_of
    from bfpa_ray.problems.location.paper import reproduce as paper

    request = request_of("reproduce", options)
    repetition = request.build(Repetition)
    resources = request.build(Resources)
    with results_folder(request) as folder:
        sections = paper.reproduce(folder, repetition, resources, progress)
        return report_of(paper.TITLE, sections, folder if "out" in request.values else None)
