import csv
import json

import numpy as np
import pyarrow as pa
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, Settings
from bfpa_ray.problems.location.plans.answer import write_assignment
from bfpa_ray.search.algorithms.registry import BUILT_IN
from tests.support import ROOT, highs_optimum

INSTANCE = bfpa_ray.load("kg-b:70x30:1", closed=[2])
MASK = np.isin(np.arange(70), [3, 69])


def first_members(start, problem=INSTANCE, **settings):
    settings = Settings(start=start, iterations=0, pop_size=2, **settings)
    (run,) = bfpa_ray.run(problem, settings, replicates=1, keep_population=True, local=True).to_pylist()
    return [member["solution"] for member in run["population"]]


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_every_algorithm_holds_a_given_optimum_at_once(algorithm):
    answer = bfpa_ray.solve(INSTANCE, local=True)
    settings = Settings(algorithm=algorithm, start=answer, iterations=5)
    (run,) = bfpa_ray.run(INSTANCE, settings, replicates=1, local=True).to_pylist()
    assert run["cost"] == pytest.approx(highs_optimum(INSTANCE.fixed_costs, INSTANCE.service_costs))
    assert run["evaluations_to_best"] == 1


@pytest.mark.parametrize("start", [[3, 69], [[69, 3]], [{3, 69}], MASK, [MASK], MASK[None].astype(int)])
def test_a_solution_however_it_is_given(start):
    given, drawn = first_members(start)
    assert given == [3, 69]
    assert len(drawn) > 20


def test_solutions_are_dealt_to_the_islands_in_turn():
    assert first_members([[0], [1], [3]], islands=2)[:3] == [[0], [3], [1]]
    assert first_members([[]], BinaryProblem(5, np.sum))[0] == []


@pytest.mark.parametrize("text", ["3 69\n", "# mine\r\n\r\n69;3\r\n", "[3, 69]", " ".join(map(str, MASK.astype(int)))])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_has_a_solution_on_each_line(tmp_path, text, encoding):
    (tmp_path / "start.txt").write_bytes(text.encode(encoding))
    assert first_members(tmp_path / "start.txt")[0] == [3, 69]


def test_the_answer_of_solve_names_sites_by_id(tmp_path, bfpa):
    tables = ["--config", ROOT / "examples" / "depots.toml", "--local"]
    (tmp_path / "plan.json").write_text(answer := bfpa("solve", *tables, "--json")[1])
    rest = ["--start", tmp_path / "plan.json", "--iterations", 0, "--pop-size", 2, "--out", tmp_path / "out"]
    assert bfpa("run", *tables, *rest)[0] == 0
    assert set(bfpa_ray.read_results(tmp_path / "out")["cost"].to_pylist()) == {json.loads(answer)["cost"]}


def test_stored_results_give_each_instance_its_best(tmp_path):
    problems = [INSTANCE, bfpa_ray.Knapsack(range(30), range(30, 0, -1), 90), BinaryProblem(40, np.sum, maximize=True)]
    earlier = bfpa_ray.run(
        problems, Settings(iterations=1), replicates=6, keep_population=True, out=tmp_path, local=True
    )
    costs = earlier["cost"].to_numpy().reshape(3, 6)
    for start in (tmp_path, tmp_path / "populations", earlier, earlier.to_pandas()):
        again = bfpa_ray.run(problems[::2], Grid(start=start, iterations=0, pop_size=2), replicates=1, local=True)
        assert again["cost"].to_pylist() == [costs[0].min(), costs[2].max()]
    with pytest.raises(InputError, match="which new runs would change"):
        bfpa_ray.run(INSTANCE, Settings(start=tmp_path), out=tmp_path, local=True)
    with pytest.raises(InputError, match="has no solutions of kg-a-9x9-0"):
        bfpa_ray.run("kg-a:9", Settings(start=tmp_path), local=True)


def test_a_start_is_part_of_a_runs_identity_and_of_best_toml(tmp_path, bfpa):
    settings = [Settings(start=start, iterations=1) for start in (None, [1], [[1]], [3])]
    assert len(bfpa_ray.run("kg-a:9", settings, replicates=1, local=True)) == 3
    study = bfpa_ray.tune("kg-a:9", settings[1], trials=1, replicates=2, out=tmp_path / "study", local=True)
    assert bfpa("run", "--config", tmp_path / "study" / "best.toml", "--local", "--out", tmp_path / "out")[0] == 0
    assert bfpa_ray.read_results(tmp_path / "out")["settings"][0] == study.trials["settings"][0]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([[1], [70]], r"start\[1\], on .*no site 70"),
        ([2], 'site "2" is ruled out'),
        ([[]], "opens no site"),
        ([], "has 0 solutions"),
        ([[0], [1], [3]], "3 solutions for 2 members"),
        (7, "a list of solutions"),
        ([{"p": 1}], "a list of solutions"),
        (np.array(1), "a list of solutions"),
        (range(10**12), "past the limit of 1,000,000 entries"),
        pytest.param("x" * 300, "cannot be read", id="long name"),
        ("~no-such-user/plan.csv", "cannot be read"),
        ("missing.txt", "cannot be read"),
    ],
)
def test_a_wrong_start_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        first_members(start)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"open": ' + "[" * 100_000 + "]" * 100_000 + "}", "is not the output of bfpa solve --json"),
        ('{"open": [[1], [2, 3]]}', "must be a flat list"),
        ('{"open": "13"}', "must be a flat list"),
        ('{"solutions": [[[1], null, null, "dear"]]}', "is not a list of solutions"),
        ("customer,site\nOke," + "1" * 200_000, "is not a row of a plan"),
        ("customer,site name\nOke,1", "is not a row of a plan"),
        ("# mine\n\n1 3\n" + "1 " * 1_000_001, "line 4: is past the limit of 1,000,000 entries"),
    ],
    ids=lambda value: value[:20],
)
def test_a_malformed_file_is_refused_by_name(tmp_path, content, message):
    csv.field_size_limit(131_072)  # Python's own, which reading a long table in this process may have raised.
    (tmp_path / "given").write_text(content)
    with pytest.raises(InputError, match=f"given.*{message}"):
        Settings(start=tmp_path / "given")


def test_a_file_of_too_many_solutions_is_not_read_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr("bfpa_ray.search.start.MAX_SOLUTIONS", 3)
    monkeypatch.setattr("bfpa_ray.search.start._MAX_ENTRIES", 2)
    (tmp_path / "given").write_text("1 2\n" * 4 + "1 2 3\n")  # The last line would be refused for its length.
    with pytest.raises(InputError, match="has more than 3 solutions"):
        Settings(start=tmp_path / "given")


def test_a_table_whose_solutions_are_not_lists_is_refused():
    with pytest.raises(InputError, match="must be a flat list"):
        Settings(start=pa.table({"solution": ["13"]}))


def test_ids_that_look_like_formulas_come_back_from_a_plan(tmp_path):
    ids = ["-5", "'-5", "''-5", "'Ash", "=1", "' @x"]
    instance = bfpa_ray.Instance(np.ones(6), 9 - 9 * np.eye(6), site_ids=ids, customer_ids=ids)
    write_assignment(bfpa_ray.solve(instance, local=True), tmp_path / "plan.csv")
    assert Settings(start=tmp_path / "plan.csv").start.assignment == {name: name for name in ids}
