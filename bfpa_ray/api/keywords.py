"""The keywords of the API's functions, for editors and type checkers.

`python -m scripts.generate` writes this file.
"""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypedDict

from bfpa_ray.search.instances.sources import Sources


class Run(TypedDict, total=False):
    """The options of `run`."""

    out: str | PathLike[str] | None
    """The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes."""
    label: str | None
    """What reports call these settings."""
    space: Mapping[str, Any] | str | None
    """Sample these ranges, as p=0:1,phi=0.001:0.1:log,topology=ring|star; by default, those that tune searches."""
    design: str | None
    """How to sample N settings: sobol:N, lhs:N or random:N; sobol:64 by default."""
    replicates: int
    """Runs of each instance and setting."""
    seed: int
    """The number from which all random numbers follow. Another seed gives fresh runs."""
    log_migrations: bool
    """Store every migrant."""
    keep_population: bool
    """Store every run's final members."""
    traces: str
    """What to store of each run's progress: full, thin (every fourth row), improvements (each new best) or none."""
    trace_every: int | None
    """Iterations between the rows of a trace; by default, the rows grow further apart."""
    log_islands: bool
    """Store the diversity between islands, and how the best solution spread."""
    keep_state: bool
    """Store every run's state, for a larger budget to go on from."""
    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    placement: str
    """Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""
    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""


class Tune(TypedDict, total=False):
    """The options of `tune`."""

    out: str | PathLike[str] | None
    """The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes."""
    trials: int
    """Trials in all; a larger number extends a study."""
    from_: str | PathLike[str] | None
    """Begin from the sweep or study in this folder, and reuse its runs. What is left out, such as the instances and the
    space, is as it was there. The trials are then the new ones; with 0, its best settings are only rerun."""
    timeout: float | None
    """End within this time, with a winner and its verdict, even if there are trials left."""
    space: Mapping[str, Any] | str | None
    """What to search, as p=0:1,xover_prob=0:1:0.1,phi=0.001:0.1:log,topology=ring|star; by default, the algorithm's
    parameters. TOML and Python also take a list of choices for each name, or its low, high, step and log, and points
    for grid. A range may end with conditions, as in 'phi=0:0.1 when step_size>2 and p<0.5'."""
    forbid: str | Sequence[str] | None
    """Combinations not to try, as in 'algorithm=ga,islands>4; last_inertia>inertia'."""
    objective: Any
    """What to minimise: effort, gap, hits, or your function of a table of runs, itself or as FILE.py:NAME. Two, as in
    gap,evaluations, give a front."""
    sampler: Any
    """tpe, cmaes, random, qmc or grid. Python also takes any of Optuna's samplers."""
    in_flight: int
    """Trials under way at once. It shapes the study; workers do not."""
    prune: bool
    """Drop hopeless trials early."""
    finalists: int | None
    """The most trials in the final; 100, or with two objectives the whole front."""
    final_replicates: int | None
    """Fresh seeds for the verdict; by default twice the replicates, or up to 60 after a large sweep."""
    explain: bool
    """Find out which of the winner's values matter, and whether larger instances want others."""
    storage: str | None
    """A database URL, in place of the journal in the folder. The command also reads BFPA_STORAGE."""
    test_instances: Sources | None
    """Held-out instances, on which the winner is judged too."""
    replicates: int
    """Runs of each instance and setting."""
    seed: int
    """The number from which all random numbers follow. Another seed gives fresh runs."""
    log_migrations: bool
    """Store every migrant."""
    keep_population: bool
    """Store every run's final members."""
    traces: str
    """What to store of each run's progress: full, thin (every fourth row), improvements (each new best) or none."""
    trace_every: int | None
    """Iterations between the rows of a trace; by default, the rows grow further apart."""
    log_islands: bool
    """Store the diversity between islands, and how the best solution spread."""
    keep_state: bool
    """Store every run's state, for a larger budget to go on from."""
    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    placement: str
    """Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""
    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""


class Race(TypedDict, total=False):
    """The options of `race`."""

    out: str | PathLike[str] | None
    """The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes."""
    trials: int
    """Trials in all; a larger number extends a study."""
    space: Mapping[str, Any] | str | None
    """What to search, as p=0:1,xover_prob=0:1:0.1,phi=0.001:0.1:log,topology=ring|star; by default, the algorithm's
    parameters. TOML and Python also take a list of choices for each name, or its low, high, step and log, and points
    for grid. A range may end with conditions, as in 'phi=0:0.1 when step_size>2 and p<0.5'."""
    forbid: str | Sequence[str] | None
    """Combinations not to try, as in 'algorithm=ga,islands>4; last_inertia>inertia'."""
    objective: Any
    """What to minimise: effort, gap, hits, or your function of a table of runs, itself or as FILE.py:NAME. Two, as in
    gap,evaluations, give a front."""
    sampler: Any
    """tpe, cmaes, random, qmc or grid. Python also takes any of Optuna's samplers."""
    in_flight: int
    """Trials under way at once. It shapes the study; workers do not."""
    prune: bool
    """Drop hopeless trials early."""
    finalists: int | None
    """The most trials in the final; 100, or with two objectives the whole front."""
    final_replicates: int | None
    """Fresh seeds for the verdict; by default twice the replicates, or up to 60 after a large sweep."""
    explain: bool
    """Find out which of the winner's values matter, and whether larger instances want others."""
    storage: str | None
    """A database URL, in place of the journal in the folder. The command also reads BFPA_STORAGE."""
    test_instances: Sources | None
    """Held-out instances, on which the winner is judged too."""
    replicates: int
    """Runs of each instance and setting."""
    seed: int
    """The number from which all random numbers follow. Another seed gives fresh runs."""
    log_migrations: bool
    """Store every migrant."""
    keep_population: bool
    """Store every run's final members."""
    traces: str
    """What to store of each run's progress: full, thin (every fourth row), improvements (each new best) or none."""
    trace_every: int | None
    """Iterations between the rows of a trace; by default, the rows grow further apart."""
    log_islands: bool
    """Store the diversity between islands, and how the best solution spread."""
    keep_state: bool
    """Store every run's state, for a larger budget to go on from."""
    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    placement: str
    """Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""
    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""


class Scale(TypedDict, total=False):
    """The options of `scale`."""

    out: str | PathLike[str] | None
    """The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes."""
    experiment: str
    """Which to measure: workers, islands or both."""
    workers: int | Sequence[int] | None
    """Worker counts to try, or the most; one a core by default."""
    seconds: float
    """Work in each timing, as seconds on one worker."""
    timings: int
    """How often each timing is repeated."""
    replicates: int
    """Runs of each instance and setting."""
    seed: int
    """The number from which all random numbers follow. Another seed gives fresh runs."""
    log_migrations: bool
    """Store every migrant."""
    keep_population: bool
    """Store every run's final members."""
    traces: str
    """What to store of each run's progress: full, thin (every fourth row), improvements (each new best) or none."""
    trace_every: int | None
    """Iterations between the rows of a trace; by default, the rows grow further apart."""
    log_islands: bool
    """Store the diversity between islands, and how the best solution spread."""
    keep_state: bool
    """Store every run's state, for a larger budget to go on from."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    placement: str
    """Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""
    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""


class Reproduce(TypedDict, total=False):
    """The options of `reproduce`."""

    out: str | PathLike[str] | None
    """The results folder, or s3://BUCKET/PATH. Only the runs that it lacks are done, so repeating resumes."""
    replicates: int
    """Runs of each instance and setting."""
    seed: int
    """The number from which all random numbers follow. Another seed gives fresh runs."""
    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    placement: str
    """Put a run's islands on one worker (pack), on threads, or on several workers (spread); or auto."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""


class Solve(TypedDict, total=False):
    """The options of `solve`."""

    out: str | PathLike[str] | None
    """Write the assignment as .csv, .parquet or .geojson."""
    map: str | PathLike[str] | None
    """Where to draw the map: .png, .pdf or .svg."""
    plot: str | PathLike[str] | None
    """Where to draw cost against several numbers of sites."""
    time_limit: float | None
    """Stop after this many seconds. Several numbers of sites share them."""
    gap: float | str | None
    """Stop once the gap is at most this, as in 0.5% or 0.005."""
    start: Any
    """Start from this plan: an earlier answer, as its file or in Python as its Solution, or a list of sites."""
    exact: bool
    """Go on until the optimum is proved, which may take very long."""
    checkpoint: str | PathLike[str] | None
    """Keep an exact proof in this folder or s3://BUCKET/PATH, so that it can resume."""
    seed: int
    """The number from which all random numbers follow."""
    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""
    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
    local: bool
    """Work in this process, without Ray: on one core, unless the placement is threads. It suits a small job."""


class Report(TypedDict, total=False):
    """The options of `report`."""

    out: str | PathLike[str] | None
    """Where the report goes; by default the results folder, or for several the first one's comparisons folder."""
    control: str | None
    """The setting to test the others against, by its label or some words of that; the best by default."""
    pool: bool
    """Take the folders as one experiment, with each run once, and do not compare them."""
    where: str | Sequence[str] | None
    """Take only these runs, as in 'p<0.5,instance=cap13*'; or all but some, as in 'not p=0.1,islands=4'."""
    test: str
    """The test on each instance: signed-rank, rank-sum or welch. Runs that are not paired by seed get rank-sum in place
    of signed-rank."""
    level: float | str
    """The significance level of every test, as in 0.01 or 1%. Intervals stay at 95%."""
    statistics: str | Sequence[str] | None
    """What the comparison shows, of optimum, best, mean, median, worst, std, gap, hits; by default
    mean,std,gap,hits."""
    statistics_as: str
    """With rows, each setting has a column; with columns, it has a row."""
    decimals: int | None
    """The decimals of costs and gaps; by default 3, or more for small costs."""
    compare: int | str | None
    """How many settings are compared: the control and the best others. By default all, but 8 of a sweep of over 20."""
    decimal: str | None
    """The decimal mark, point or comma, where numbers like 1,234 leave doubt."""
    encoding: str | None
    """Encoding of files that have no byte-order mark, such as cp1252; UTF-8 by default."""


class Merge(TypedDict, total=False):
    """The options of `merge`."""

    out: str | PathLike[str] | None
    """The new results folder, or s3://BUCKET/PATH."""
    where: str | Sequence[str] | None
    """Take only these runs, as in 'p<0.5,instance=cap13*'; or all but some, as in 'not p=0.1,islands=4'."""


class Load(TypedDict, total=False):
    """The options of `load`."""

    rounding: str | None
    """How distances from coordinates are rounded: none, floor or nearest; by default, as the format says."""
    fixed_cost: float | None
    """One fixed cost for every site, for tables and for files that have none."""
    open: Sequence[str | int] | None
    """Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count."""
    closed: Sequence[str | int] | None
    """Sites that are ruled out."""
    max_distance: float | None
    """Forbid links that are longer than this. If the data has only costs, those count as distances."""
    n_open: int | Iterable[int] | str | None
    """Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    max_open: int | Iterable[int] | str | None
    """Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number."""
    cover: float | None
    """Put every customer within this radius of an open site; or, with a number of sites, the most demand."""
    capacities: str | None
    """Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them."""
    capacity: float | None
    """One capacity for every site."""
    format: str | None
    """A benchmark file's format: profit-weight, weight-profit, orlib, ufllib, triplets, pmed, tsplib, vrplib, coursera,
    holmberg, tbed. By default the content decides."""
    accept: Sequence[str] | str | None
    """Take the input as it stands, though it fails these checks. The error of each check gives its name."""


class Session(TypedDict, total=False):
    """The options of `session`."""

    workers: int | None
    """Use at most this many worker processes; by default, one for each core."""
    address: str | None
    """Join this Ray cluster, or auto to find one; also RAY_ADDRESS."""
