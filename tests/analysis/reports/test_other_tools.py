"""Reading other tools' tables of runs, and reporting on them beside our own."""

import html
import json

import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import InputError, Instance, Settings
from bfpa_ray.analysis.statistics.other_columns import open_runs
from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.runner.results.schema import RUNS
from bfpa_ray.search.best_known import benchmarks
from tests.analysis.statistics.test_ties import by_every_deal
from tests.support import highs_optimum

PLAIN = bfpa_ray.load("kg-b:30:1")
OPTIMUM = highs_optimum(*PLAIN.unconstrained()) / 7
THEIRS = [round(OPTIMUM + excess, 2) for excess in (0, 0, 0.02, 50, 70, 90, 200)]


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """The folder and the table of some runs of our own."""
    folder = tmp_path_factory.mktemp("ours")
    instance = Instance(PLAIN.fixed_costs / 7, PLAIN.service_costs / 7, name="depots", best_known=OPTIMUM)
    return folder, bfpa_ray.run(instance, Settings(iterations=40), replicates=8, out=folder, local=True)


def read(frame, stored=None):
    return OtherRuns(open_runs(pa.table(frame), "theirs")).table(stored or RUNS.empty_table())


def by_setting(table):
    return {row["setting"]: row for row in table.to_pylist()}


def test_another_tools_runs_enter_the_tables_and_tests(png_only, ours, tmp_path, bfpa):
    rows = "".join(
        f"data/DEPOTS.txt;<ga>;{cost:.2f};{seed};1,5;9\n".replace(".", ",").replace(",txt", ".txt")
        for seed, cost in enumerate(THEIRS)
    )
    (tmp_path / "other.csv").write_text(f"My runs\nInstance;Algorithm;Best cost;seed;Time (s);memory\n{rows}", "utf-16")
    status, output, _ = bfpa("report", ours[0], tmp_path / "other.csv", "--out", tmp_path / "report")
    assert status == 0
    assert "the columns memory are not used" in output
    assert "2 costs equal their target as far as they are printed" in output
    targets = pd.read_csv(tmp_path / "report" / "tables" / "targets.csv").set_index("setting")
    assert targets.loc["<ga>", ["instance", "hits", "seconds"]].tolist() == ["depots", 2, 7 * 1.5 / 2]
    assert targets["evaluations"].isna().to_dict() == {"bfpa": False, "<ga>": True}
    our_costs = [OPTIMUM if row["hit"] else row["cost"] for row in ours[1].to_pylist()]
    (p,) = pd.read_csv(tmp_path / "report" / "tables" / "mann-whitney.csv")["p"]
    ranks = stats.rankdata([*our_costs, OPTIMUM, OPTIMUM, *THEIRS[2:]])
    assert p == pytest.approx(by_every_deal(ranks[: len(our_costs)], ranks[len(our_costs) :]))


def test_a_notebook_gets_a_page_and_tables_from_tables_alone(ours, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theirs = pd.DataFrame({"instance": "depots", "algorithm": "bfpa", "cost": THEIRS, "pop_size": [5] * 3 + [9] * 4})
    report = bfpa_ray.report(ours[1], theirs)
    costs = by_setting(report.tables["costs"])
    assert {label: row["runs"] for label, row in costs.items()} == {
        "pop_size=1n table 1": 8,
        "pop_size=5 table 2": 3,
        "pop_size=9 table 2": 4,
    }
    assert costs["pop_size=9 table 2"]["mean"] == pytest.approx(sum(THEIRS[3:]) / 4)
    assert "time-to-target" in report.figures
    assert "<td>pop_size=9 table 2</td>" in html.unescape(report._repr_html_())
    assert (report.path, list(tmp_path.iterdir())) == (None, [])


def test_runs_of_other_tools_alone_are_ranked(tmp_path):
    rows = [(f"p{number}", tool, 100 - rank, True) for number in range(6) for rank, tool in enumerate("cab")]
    pd.DataFrame(rows, columns=["problem", "solver", "objective", "maximize"]).to_csv(tmp_path / "all.csv")
    ranks = by_setting(bfpa_ray.report(tmp_path / "all.csv").tables["post-hoc"])
    assert {tool: row["mean rank"] for tool, row in ranks.items()} == {"c": 1, "a": 2, "b": 3}


def test_an_instance_that_matches_none_is_pointed_out(ours, capsys):
    bfpa_ray.report(ours[1], pd.DataFrame({"instance": ["depot"], "cost": [1]})).print()
    assert "depot is not among the stored instances. Did you mean depots?" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("instance,algorithm,result\na,b,1", "under the header instance, algorithm, cost"),
        ("instance,algorithm,cost\n", "has a header and no rows"),
        ("instance,algorithm,cost\na,b,1\na,b,lost", 'line 3: cost is "lost"'),
        ("instance,algorithm,cost\na,b,1\na,b,", "line 3: cost is empty"),
        ("instance,algorithm,cost\na,,1\na,b,1", "line 2: algorithm is empty"),
        ("instance,cost,maximize\ndepots,1,true", "maximize differs"),
        ("instance,cost,maximize\na,1,\na,1,true\na,2,false", "line 4: maximize differs from an earlier row"),
        ("instance,cost,cost\na,1,2", 'two columns named "cost"'),
        ("instance,fitness\na,1", "does not say whether higher or lower is better"),
        ("instance,score\na,1", "add a column maximize"),
        ("instance,profit\ndepots,1", "the stored depots is minimised"),
        ("instance,cost,optimum\na,12,10\na,0,10", "line 3: 0 is better than the optimum"),
        ("instance,runs,best,mean,worst\ndepots,30,1,2,3", "summary of several runs"),
        ("instance,iteration,cost\na,0,9\na,1,8", "looks like a log"),
        ("instance,evaluations,cost\n" + "".join(f"a,{step},{9 - step}\n" for step in range(9)), "the log of one run"),
        ("instance,seed,cost\na,0,9\na,1,8\na,0,7", 'line 4: repeats the "seed" of line 2'),
    ],
)
def test_a_wrong_table_is_refused(ours, tmp_path, text, message):
    (tmp_path / "other.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        bfpa_ray.report(ours[1], tmp_path / "other.csv")


def ranking_of(*sources):
    return bfpa_ray.report(*sources).tables["ranking"]["setting"].to_pylist()


def two_levels(column):
    rows = [("bag", name, level + run % 7) for name, level in (("high", 950), ("low", 700)) for run in range(10)]
    return pd.DataFrame(rows, columns=["instance", "algorithm", column])


@pytest.mark.parametrize(("column", "best"), [("cost", "low"), ("profit", "high"), ("Accuracy (%)", "high")])
def test_a_columns_name_says_which_way_is_better(undrawn, column, best):
    assert ranking_of(two_levels(column))[0] == best


def test_a_run_that_found_nothing_is_the_worst_where_higher_is_better():
    theirs = pd.DataFrame({"instance": "bag", "profit": [5, float("inf")]})
    assert read(theirs)["cost"].to_pylist() == [5, -float("inf")]


def test_a_name_in_several_spellings_is_one_name():
    spellings = ["Recuit simul\u00e9"] * 2 + ["recuit simul\u00e9", "Recuit simule\u0301", "Recuit\u00a0simul\u00e9"]
    theirs = pd.DataFrame({"instance": ["map"] * 4 + ["MAP"], "algorithm": spellings, "cost": range(5)})
    runs = read(theirs.assign(p=["0.5", "0.5", "0.50", ".5", "0.5"]))
    assert set(runs["instance"].to_pylist()) == {"map"}
    (setting,) = map(json.loads, set(runs["settings"].to_pylist()))
    assert (setting["algorithm"], setting["p"]) == (spellings[0], "0.5")


def test_a_run_of_a_log_counts_once_with_its_best_cost():
    rows = [("map", run, step, 10 * step, max(9 - step, 5) + run) for run in range(2) for step in range(7)]
    runs = read(pd.DataFrame(rows, columns=["instance", "run", "iteration", "evaluations", "cost"]))
    assert runs.select(["cost", "evaluations_to_best", "evaluations"]).to_pydict() == {
        "cost": [5, 6],
        "evaluations_to_best": [40, 40],
        "evaluations": [60, 60],
    }


def test_a_column_for_which_the_seeds_repeat_tells_settings_apart(undrawn):
    levels = {("wolf", "S1"): 160, ("wolf", "V1"): 100, ("swarm", "V1"): 115}
    rows = [("map", *key, seed, level + seed, seed % 3) for key, level in levels.items() for seed in range(10)]
    theirs = pd.DataFrame(rows, columns=["instance", "algorithm", "shape", "seed", "cost", "restarts"])
    expected = ["wolf shape=V1", "swarm shape=V1", "wolf shape=S1"]
    assert ranking_of(theirs) == expected
    unnumbered = theirs.drop(columns="seed")
    with pytest.raises(InputError, match='name it "setting shape"'):
        ranking_of(unnumbered)
    assert ranking_of(unnumbered.rename(columns={"shape": "setting shape"})) == expected


def test_a_cost_below_a_proven_optimum_is_refused():
    proven = next(known for known in benchmarks() if known.name == "cap71")
    run = {"instance": "cap71", "instance_hash": proven.fingerprint, "maximize": False, "best_known": proven.value}
    stored = pa.Table.from_pylist([run | {"cost": proven.value}], RUNS)
    rounded = pd.DataFrame({"instance": "cap71", "cost": [932615.7, 960000]})
    assert read(rounded, stored)["cost"].to_pylist() == [proven.value, 960000]
    with pytest.raises(InputError, match=r"0 is better than the optimum of cap71, which is 932,615\.75"):
        read(rounded.assign(cost=[960000, 0]), stored)


@pytest.mark.parametrize(
    ("costs", "form"),
    [
        ([112.3449] * 20, "{:.2f}"),
        ([112.341 + run / 10_000 for run in range(20)], "{:.2f}"),
        ([1010641.45] * 20, "{:g}"),
    ],
)
def test_a_rounded_copy_ties_with_its_original(undrawn, ours, tmp_path, costs, form):
    run = ours[1].to_pylist()[0] | {"best_known": 100}
    rows = [run | {"replicate": replicate, "cost": cost} for replicate, cost in enumerate(costs)]
    original = pa.Table.from_pylist(rows, ours[1].schema)
    copy = pd.DataFrame({"instance": "depots", "cost": [form.format(cost) for cost in costs]})
    our_mean, their_mean = bfpa_ray.report(original, copy).tables["costs"]["mean"].to_pylist()
    assert our_mean == their_mean == pytest.approx(costs[0], rel=1e-5)


def test_too_few_decimals_to_tell_a_hit_from_a_miss_are_refused():
    run = {"instance": "bowl", "instance_hash": "1", "maximize": False, "best_known": 0, "cost": 0.3}
    stored = pa.Table.from_pylist([run], RUNS)
    with pytest.raises(InputError, match="too few decimals"):
        read(pd.DataFrame({"instance": ["bowl"], "cost": ["0"]}), stored)
    assert read(pd.DataFrame({"instance": ["bowl"], "cost": ["0.000"]}), stored)["cost"].to_pylist() == [0]
