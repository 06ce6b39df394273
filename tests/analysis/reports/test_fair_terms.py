"""A report on real runs names a winner only on equal terms."""

import itertools
import json
import os
import signal

import numpy as np
import pyarrow as pa
import pytest

import bfpa_ray
from bfpa_ray import Grid, Instance, Settings

pytestmark = pytest.mark.usefixtures("undrawn")

MAP = "kg-b:60:1"
SHORT = {"iterations": 5, "pop_size": 6, "step_size": 1}
VERDICTS = {"ranking", "comparison", "means", "tests", "pairwise", "effects"}


class Climber(bfpa_ray.Algorithm):
    fragile = bfpa_ray.Parameter(False)

    def iterate(self, population, rng):
        if self.fragile and population.iteration == 1 and population.costs.min() > 144:
            raise OverflowError("a poor start")
        child = population.leader.copy()
        rng.flip(child, 1)
        population.offer(0, child)


def run(settings, out=None, instances=MAP, replicates=6, **options):
    return bfpa_ray.run(instances, settings, replicates=replicates, out=out, local=True, **options)


def printed(report, capsys):
    capsys.readouterr()
    report.print()
    return " ".join(capsys.readouterr().out.split())


def gaps_in(report):
    return report.tables["ranking"]["gap %"].to_pylist()


@pytest.mark.parametrize("instance", [MAP, bfpa_ray.Knapsack(range(1, 61), range(60, 0, -1), 300)], ids=["min", "max"])
@pytest.mark.parametrize("traces", ["full", "improvements"])
def test_unequal_budgets_give_the_ranking_of_equal_ones(instance, traces, tmp_path, capsys):
    # With 3 islands, the row of iteration 10 has the 330 evaluations of the single population's whole run.
    run(Grid(islands=[1, 3], pop_size=10, iterations=32), tmp_path, instance, traces=traces)
    equal = run(Grid(islands=[1, 3], pop_size=10, evaluations=330), instances=instance)
    report = bfpa_ray.report(tmp_path)
    assert printed(report, capsys).startswith(
        "The settings had unequal budgets, so they are compared at the smallest: as they stood after 330 evaluations."
    )
    (means,) = report.tables["means"].to_pylist()
    for islands, rows in equal.to_pandas().groupby("islands"):
        assert means[f"islands={islands}"] == pytest.approx(rows["cost"].mean())
    assert "after 330 evaluations" in (tmp_path / "tables" / "comparison-note.tex").read_text()


@pytest.mark.parametrize(
    ("algorithm", "traces", "cause"),
    [("bfpa", "none", "have no rows near"), ("bfpa", "thin", "have no rows near"), ("gwo", "full", "may pace its")],
)
def test_unequal_budgets_that_traces_cannot_even_have_no_winner(algorithm, traces, cause, tmp_path, capsys):
    run(Grid(algorithm=algorithm, islands=[1, 4], pop_size=10, iterations=50), tmp_path, traces=traces)
    report = bfpa_ray.report(tmp_path)
    text = printed(report, capsys)
    assert text.startswith("No setting is ranked or tested. The work was unequal")
    assert cause in text
    assert not VERDICTS & report.tables.keys()
    assert report.tables["overview"]["evaluations"].to_pylist() == [510, 2040]


def test_a_sweep_of_the_budget_compares_at_the_largest(capsys):
    runs = run(Grid(p=[0.2, 0.8], pop_size=6, evaluations=[60, 300]))
    report = bfpa_ray.report(runs)
    assert "which leaves out 2 settings" in printed(report, capsys)
    assert gaps_in(report) == gaps_in(bfpa_ray.report(runs, where="evaluations=300"))
    assert len(report.tables["costs"]) == 4
    assert "differ only in their budgets" in printed(bfpa_ray.report(runs, where="p=0.2"), capsys)


def test_runs_that_stop_at_the_target_need_no_equal_spending(capsys):
    runs = run(Grid(pop_size=[4, 40], evaluations=10**5, target="best-known"), instances=ones(12))
    assert printed(bfpa_ray.report(runs), capsys).startswith("2 of the 2 settings reached the target in every run")


def ones(bits, objective=lambda bits: 100 + bits.sum()):
    return bfpa_ray.BinaryProblem(bits, objective, name="ones", best_known=100, version="1")


def test_an_unfinished_sweep_says_so_first_and_has_no_winner(tmp_path, capsys):
    calls = itertools.count()

    def interrupted(bits):
        if next(calls) == 3000:
            os.kill(os.getpid(), signal.SIGINT)
        return 100 + bits.sum()

    sweep = Grid(step_size=[1, 5, 9, 13, 17, 21], pop_size=10, iterations=20)
    with pytest.raises(KeyboardInterrupt):
        run(sweep, tmp_path, ones(40, interrupted), replicates=10)
    missing = 60 - len(bfpa_ray.read_results(tmp_path))
    report = bfpa_ray.report(tmp_path)
    assert printed(report, capsys).startswith(
        f"The sweep is unfinished, and stopped: it lacks {missing} of its 60 runs."
    )
    assert not VERDICTS & report.tables.keys()
    run(sweep, tmp_path, ones(40, interrupted), replicates=10)
    assert printed(bfpa_ray.report(tmp_path), capsys).startswith("The best setting is step_size=1")


def test_failing_on_poor_starts_makes_no_winner(tmp_path, capsys):
    with pytest.raises(bfpa_ray.RunError):
        run(Grid(algorithm=Climber, fragile=[False, True], pop_size=4, iterations=10), tmp_path, ones(100), 30)
    failed = len(bfpa_ray.read_results(tmp_path, "failures"))
    report = bfpa_ray.report(tmp_path)
    assert printed(report, capsys).startswith(f"{failed} runs failed, of fragile=True.")
    assert report.tables["ranking"]["setting"].to_pylist() == ["fragile=False", "fragile=True"]
    assert report.tables["costs"]["runs"].to_pylist() == [30, 30 - failed]
    assert gaps_in(bfpa_ray.report(tmp_path, where="seed=0")) == gaps_in(report)
    assert bfpa_ray.report(tmp_path, where="replicate<10").tables["tests"]["runs"].to_pylist() == [10]
    assert "failed" not in printed(bfpa_ray.report(tmp_path, where="fragile=false"), capsys)


def test_fewer_replicates_win_no_ranks_even_in_a_sorted_file():
    rng = np.random.default_rng(0)
    rows = []
    for name, count, chance in (("steady", 200, 0.02), ("shaky", 5, 0.06)):
        misses = np.sort(rng.random((60, count)) < chance)[:, ::-1]
        for (instance, _), miss in np.ndenumerate(misses):
            rows.append({"instance": f"map{instance}", "algorithm": name, "cost": 100.0 + miss, "best_known": 100.0})
    assert bfpa_ray.report(pa.Table.from_pylist(rows)).tables["ranking"]["setting"][0].as_py() == "steady"


def depots(fixed_cost):
    return Instance(np.full(12, fixed_cost), np.random.default_rng(1).integers(100, 1000, (12, 12)), name="depots")


def test_only_the_numbers_that_were_run_last_count(tmp_path, capsys):
    sweep = Grid(p=[0.2, 0.8], **SHORT)
    for fixed_cost in (300, 30_000, 300):
        latest = run(sweep, tmp_path, depots(fixed_cost))
        assert bfpa_ray.report(tmp_path).tables["costs"] == bfpa_ray.report(latest).tables["costs"]
    assert printed(bfpa_ray.report(tmp_path), capsys).startswith("The numbers of depots have changed")
    assert len(bfpa_ray.report(tmp_path, where="instance_hash=*").tables["costs"]) == 4
    assert "ranking" not in bfpa_ray.report(bfpa_ray.read_results(tmp_path)).tables


def test_namesakes_of_one_command_or_of_other_sizes_all_count(tmp_path):
    run(Settings(**SHORT), tmp_path, [depots(300), depots(30_000)])
    run(Settings(**SHORT), tmp_path, depots(300), replicates=7)
    for bits in (10, 20):
        run(Settings(**SHORT), tmp_path, ones(bits))
    assert len(bfpa_ray.report(tmp_path).tables["costs"]) == 4


@pytest.mark.parametrize("most_kept_bytes", [10**6, 10])
def test_a_file_that_was_corrected_to_another_size_is_the_same_instance(bfpa, tmp_path, monkeypatch, most_kept_bytes):
    monkeypatch.setattr("bfpa_ray.runner.results.keeping.MAX_INPUT_BYTES", most_kept_bytes)
    file = tmp_path / "depots.txt"
    for sites in (8, 9):
        file.unlink(missing_ok=True)
        bfpa("generate", f"kg-a:{sites}", "--out", file)
        latest = run(Settings(**SHORT), tmp_path / "out", file)
    (row,) = bfpa_ray.report(tmp_path / "out").tables["costs"].to_pylist()
    assert row["best"] == min(latest["cost"].to_pylist())


def mine(flips):
    """Make a version of a user's algorithm. Each number of flips gives it another hash."""

    class Mine(bfpa_ray.BFPA):
        def mutate(self, child, _flips, rng):
            rng.flip(child, flips)

    return Settings(algorithm=Mine, **SHORT)


def test_an_old_version_is_offered_as_the_user_would_ask_for_it(bfpa, tmp_path, capsys):
    run(mine(9), tmp_path, replicates=2)
    run(mine(1), tmp_path, replicates=2)
    assert 'where="algorithm=*|*@*" takes every version' in printed(bfpa_ray.report(tmp_path), capsys)
    assert "--where 'algorithm=*|*@*' takes every version" in bfpa("report", tmp_path)[1]


def test_an_edited_algorithm_counts_as_it_is_now_unless_a_version_is_chosen(tmp_path):
    old = json.loads(run(mine(9), tmp_path, replicates=5)["settings"][0].as_py())["algorithm"]
    run(mine(1), tmp_path, replicates=7)
    choices = {None: [7], "algorithm=Mine": [7], f"algorithm={old}": [5], f"algorithm={old[:11]}": [5]}
    choices |= {f"algorithm!={old}": [7], "algorithm=*|*@*": [5, 7]}
    for where, counts in choices.items():
        assert sorted(bfpa_ray.report(tmp_path, where=where).tables["costs"]["runs"].to_pylist()) == counts


def test_versions_with_labels_of_their_own_are_compared(tmp_path):
    run({"wide": mine(9)}, tmp_path)
    run({"narrow": mine(1)}, tmp_path)
    assert set(bfpa_ray.report(tmp_path).tables["ranking"]["setting"].to_pylist()) == {"wide", "narrow"}


def test_settings_are_tested_only_from_one_and_the_same_start(capsys):
    first, second = (run(Settings(**SHORT), seed=seed) for seed in (0, 1))
    apart = bfpa_ray.report(run({"a": Settings(start=first, **SHORT), "b": Settings(start=second, **SHORT)}))
    assert not VERDICTS & apart.tables.keys()
    assert "p-value" not in printed(apart, capsys)
    together = bfpa_ray.report(run(Grid(p=[0.2, 0.8], start=first, **SHORT)))
    assert "this holds for that start only" in printed(together, capsys)
