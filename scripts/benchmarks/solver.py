"""The memetic algorithm and the bound on one core, in units of T, the time that HiGHS takes on capc."""

import json
import math
import time
from functools import cache
from statistics import median

import highspy

import bfpa_ray
from benchmarks.common import BFPA, check, timed
from benchmarks.peers import run_pygmo
from bfpa_ray import Grid, Instance
from bfpa_ray.problems.location.solving.mip.highs import loaded
from bfpa_ray.problems.location.solving.mip.models import unreduced_model
from bfpa_ray.search.best_known import benchmarks
from bfpa_ray.search.instances.sources import load_all

SEEDS = 20
# Family: the time limit in T, and the share of runs that must reach the best-known value.
FAMILIES = dict.fromkeys(("orlib", "m-kratica", "euclid", "fpp11"), (0.1, 1.0))
FAMILIES |= {"koerkel-ghosh": (0.5, 0.95), "gap-a": (1, 0.8), "gap-c": (1, 0.8), "kmedian": (1, 0)}
HIGHS_LIMIT = 4  # In T.


@cache
def highs_alone(name: str, limit: float = math.inf) -> tuple[float | None, float | None]:
    """Seconds until HiGHS first holds the best-known value, and until it has proved it; None for never."""
    instance = bfpa_ray.load(name)
    highs = loaded(unreduced_model(instance))
    held = []
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("time_limit", limit)
    started = time.perf_counter()

    def on_solution(event: highspy.HighsCallbackEvent) -> None:
        if instance.goal.gap(event.data_out.objective_function_value, False) <= 0:
            held.append(time.perf_counter() - started)

    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.run()
    proved = time.perf_counter() - started if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None
    return held[0] if held else proved, proved


@cache
def unit() -> float:
    print(f"T = {highs_alone('capc')[1]:.1f} s", flush=True)
    return highs_alone("capc")[1]


def search(instances: object, seconds: float, **settings: object) -> list[dict]:
    chosen = Grid(**({"algorithm": "memetic"} | settings), time_limit=seconds, target="best-known")
    return bfpa_ray.run(instances, chosen, replicates=SEEDS, seed=1, local=True).to_pylist()


def times_to_hit(runs: list[dict]) -> list[float]:
    return [run["seconds_to_best"] if run["hit"] else math.inf for run in runs]


def families() -> None:
    for family, (limit, share) in FAMILIES.items():
        runs = search(family, limit * unit())
        seconds = times_to_hit(runs)
        worst = 100 * max(run["gap"] for run in runs)
        misses = [run["instance"] for run in runs if not run["hit"]]
        print(
            f"{family}: {len(runs) - len(misses)}/{len(runs)}, "
            f"median {median(seconds):.3g} s, slowest {max(seconds):.3g} s {misses}"
        )
        if share:
            check(f"{family}, share of runs that hit in {limit} T", 1 - len(misses) / len(runs), at_least=share)
        else:
            check(f"{family}, worst gap in {limit} T, %", worst, at_most=0.01)


def against_highs() -> None:
    limit = HIGHS_LIMIT * unit()
    for name in ("capc", "Kcapmo1", "Kcapmq1", "ga250a-1"):
        instance = bfpa_ray.load(name)
        held, proved = highs_alone(name) if name == "capc" else highs_alone(name, limit)
        ours = median(times_to_hit(search(instance, unit())))
        print(
            f"{name}: ours {ours:.3g} s; HiGHS holds it after {held} s "
            f"and proves it after {proved} s (limit {limit:.0f} s)"
        )
        check(f"{name}, HiGHS's time over ours", (held or limit) / ours, at_least=100)
        generations = max(1, round(ours * 20 / run_pygmo(instance, 20, 0)[0]))
        pygmo = median(instance.goal.gap(run_pygmo(instance, generations, seed)[1], False) for seed in range(SEEDS))
        plain = median(run["gap"] for run in search(instance, ours, algorithm="bfpa", preset="large"))
        print(f"  median gap at equal time: pygmo {100 * pygmo:.3g}%, bFPA (preset large) {100 * plain:.3g}%")


def without_flowers() -> None:
    """restart_after = 0 makes every offspring a random restart of the local search."""
    for name in ("capc", "Kcapmo1", "Kcapmq1", "ga250a-1", "ga750a-1", "533GapCS", "500-100"):
        for label, settings in (("memetic", {}), ("restarts alone", {"restart_after": 0})):
            runs = search(name, 0.1 * unit(), **settings)
            print(
                f"{name}, {label}: {sum(run['hit'] for run in runs)}/{SEEDS} in 0.1 T, "
                f"median {median(times_to_hit(runs)):.3g} s",
                flush=True,
            )


def lp_bound(instance: Instance) -> float | None:
    highs = loaded(unreduced_model(instance))
    for option, value in (("solve_relaxation", True), ("time_limit", unit()), ("threads", 1)):
        highs.setOptionValue(option, value)
    highs.run()
    return (
        highs.getInfo().objective_function_value
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        else None
    )


def bound() -> None:
    """On every instance of up to 100,000 pairs, and kmedian."""
    below_lp = {}
    above_optimum = []
    proved = 0
    for benchmark in [known for known in benchmarks() if known.collection in FAMILIES]:
        instance = bfpa_ray.load(benchmark.name)
        if instance.service_costs.size <= 100_000 or benchmark.collection == "kmedian":
            answer = bfpa_ray.solve(instance, local=True, time_limit=0.25 * unit())
            above_optimum.append(instance.goal.gap(answer.lower_bound, False) > 0)
            proved += answer.optimal
            if relaxed := lp_bound(instance):
                below_lp[benchmark.name] = 100 * (1 - answer.lower_bound / relaxed)
    print(f"{proved} of {len(above_optimum)} are proved optimal within 0.25 T")
    check(f"bounds above the best-known value, of {len(above_optimum)}", sum(above_optimum), at_most=0)
    worst = max(below_lp, key=below_lp.get)
    check(
        f"furthest below the LP bound, of {len(below_lp)} that HiGHS finds in T ({worst}), %",
        below_lp[worst],
        at_most=0.1,
    )


def exact() -> None:
    instances = load_all("orlib")
    bfpa_ray.solve("cap71", local=True)
    started = time.perf_counter()
    answers = [bfpa_ray.solve(instance, exact=True, local=True) for instance in instances]
    ours = time.perf_counter() - started
    alone = sum(highs_alone(instance.name)[1] for instance in instances)
    check(
        "orlib optima proved",
        sum(answer.optimal and answer.instance.goal.gap(answer.cost, False) == 0 for answer in answers),
        at_least=15,
    )
    check(f"HiGHS alone ({alone:.1f} s) over --exact ({ours:.1f} s)", alone / ours, at_least=1)


def proofs() -> None:
    """With no flag. A time is that of the whole command, on one core."""
    names = ["capc", *(f"Kcapm{size}{number}" for size in "op" for number in range(1, 6)), "pmed3", "pmed11"]
    for name in ("cap71", "pmed1"):
        bfpa_ray.solve(name, local=True)
    costs = {name: timed(BFPA, "solve", name, "--local", "--json") for name in names}
    answers = {name: json.loads(cost.output) for name, cost in costs.items()}
    for name, answer in answers.items():
        print(
            f"{name}: {answer['stop']} after {answer['seconds']:.2f} s; the command takes {costs[name].seconds:.2f} s"
        )
    is_right = (
        answer["optimal"] and bfpa_ray.load(name).goal.gap(answer["cost"], False) == 0
        for name, answer in answers.items()
    )
    check("optima proved", sum(is_right), at_least=len(names))
    check("longest command, in T", max(cost.seconds for cost in costs.values()) / unit(), at_most=0.5)


def large() -> None:
    cost = timed(BFPA, "solve", "euclid:5000:1", "--local", "--json", "--time-limit", 4 * unit())
    check("5000 x 5000, whole command, in T", cost.seconds / unit(), at_most=5)
    check("its gap to the bound, %", 100 * json.loads(cost.output)["gap"], at_most=1)
    check("its peak memory, MB", cost.peak_megabytes, at_most=4 * 200 + 500)


PARTS = [families, against_highs, without_flowers, bound, exact, proofs, large]
