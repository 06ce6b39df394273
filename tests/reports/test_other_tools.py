import html

import pandas as pd
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import InputError, Instance, Settings
from tests.support import highs_optimum

PLAIN = bfpa_ray.load("kg-b:30:1")
OPTIMUM = highs_optimum(*PLAIN.unconstrained()) / 7
THEIRS = [round(OPTIMUM + excess, 2) for excess in (0, 0, 0.02, 50, 70, 90, 200)]


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ours")
    instance = Instance(PLAIN.fixed_costs / 7, PLAIN.service_costs / 7, name="depots", best_known=OPTIMUM)
    return folder, bfpa_ray.run(instance, Settings(iterations=40), replicates=8, out=folder, local=True)


def by_setting(table):
    return {row["setting"]: row for row in table.to_pylist()}


def test_another_tools_runs_enter_the_tables_and_tests(png_only, ours, tmp_path, bfpa):
    rows = "".join(
        f"data/DEPOTS.txt;<ga>;{cost:.2f};{at};1,5;9\n".replace(".", ",").replace(",txt", ".txt")
        for at, cost in enumerate(THEIRS)
    )
    (tmp_path / "other.csv").write_text(f"My runs\nInstance;Algorithm;Best cost;seed;Time (s);memory\n{rows}", "utf-16")
    status, output, _ = bfpa("report", ours[0], tmp_path / "other.csv", "--out", tmp_path / "report")
    assert status == 0
    assert "the columns memory are not used" in output
    assert "2 costs equal their target as far as they are printed" in output
    targets = pd.read_csv(tmp_path / "report" / "tables" / "targets.csv").set_index("setting")
    assert targets.loc["<ga>", ["instance", "hits", "seconds"]].tolist() == ["depots", 2, 7 * 1.5 / 2]
    assert targets["evaluations"].isna().to_dict() == {"bfpa": False, "<ga>": True}
    own = [OPTIMUM if row["hit"] else row["cost"] for row in ours[1].to_pylist()]
    (p,) = pd.read_csv(tmp_path / "report" / "tables" / "mann-whitney.csv")["p"]
    assert p == pytest.approx(stats.mannwhitneyu(own, [OPTIMUM, OPTIMUM, *THEIRS[2:]]).pvalue)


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
    rows = [(f"p{at}", tool, 100 - rank, True) for at in range(6) for rank, tool in enumerate("cab")]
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
    ],
)
def test_a_wrong_table_is_refused(ours, tmp_path, text, message):
    (tmp_path / "other.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        bfpa_ray.report(ours[1], tmp_path / "other.csv")
