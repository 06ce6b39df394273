import csv

import numpy as np
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray.analysis.statistics.significance import against_control
from bfpa_ray.problems.location.paper import claims, exhibits, published


def test_table_1():
    assert (exhibits.table1_matches("table1"), exhibits.table1_matches("eq9")) == (54, 7)


def test_the_published_hits_give_tables_4_and_5():
    test = exhibits.ranking()
    assert dict(zip(exhibits.RANKED, test.ranks, strict=True)) == pytest.approx(published.RANKS, abs=0.001)
    assert test.p < 0.0005
    rows = {exhibits.RANKED[row.treatment]: row[1:4] for row in against_control(test, exhibits.RANKED.index("bFPA"))}
    assert rows == {name: pytest.approx(printed, abs=0.001) for name, printed in published.POST_HOC.items()}


@pytest.mark.parametrize(
    ("rival_rank", "words"), [(1.5, "2.000, behind PSO's 1.500;"), (2, "2.000, level with PSO's 2.000;"), (3, "2.000;")]
)
def test_a_shared_first_rank_is_neither_behind_nor_ahead(rival_rank, words):
    ranks = np.array([{"bFPA": 2, "PSO": rival_rank}.get(name, 6.0) for name in exhibits.RANKED])
    assert words in claims._lead("", exhibits.ranking()._replace(ranks=ranks), "rerun").measured


def test_the_reproduction_finds_what_agrees_and_what_does_not(data, ray_session, bfpa, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert bfpa("reproduce", "--replicates", 30, "--out", "results/reproduction")[0] == 0
    out = tmp_path / "results" / "reproduction"
    verdicts = {
        row["claim"]: row["verdict"] for row in csv.DictReader((out / "tables" / "claims.csv").read_text().splitlines())
    }
    for words, verdict in {
        "Table 2 gives": "agrees",
        "Table 3, with the fitted schedule": "agrees",
        "Table 3, with Eq. 9": "disagrees",
        "the other way round": "disagrees",
        "popSize = n": "disagrees",
        "Mutation helps": "agrees",
        "ABCbin hits": "agrees",
        "rivals are rerun": "disagrees",
        "Tables 4 and 5": "agrees",
        "larger instances": "disagrees",
    }.items():
        assert [found for claim, found in verdicts.items() if words in claim] == [verdict]
    assert (out / "report.html").read_text().count("data:image/png") == 3
    tables = bfpa_ray.reproduce(replicates=30, out=out).tables
    assert {row["claim"]: row["verdict"] for row in tables["claims"].to_pylist()} == verdicts
    assert [row["rival"] for row in tables["rivals"].to_pylist() if not row["verdict"]] == ["learnGWO", "prLeGWO"]
    # Each algorithm's last row is the measured one, if it has one.
    hits = {row["algorithm"]: [*row.values()][2:-1] for row in tables["table3-hits"].to_pylist()}
    ranks = stats.rankdata([[-count for count in hits[name]] for name in published.RANKS], axis=0).mean(axis=1)
    assert tables["table4"]["from rerun rows"].to_pylist() == pytest.approx(ranks)
