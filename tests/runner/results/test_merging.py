import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.runner.results import merging
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.store import Store
from tests.support import ROOT, assert_same_results, stored

INSTANCES = ["kg-b:20:1", "euclid:15:2"]


def run(out, p=(0.2, 0.5, 0.8), replicates=4, **options):
    grid = Grid(p=p, islands=2, migration_interval=3, iterations=9, pop_size=4, step_size=1)
    options |= {"log_migrations": True, "keep_population": True, "local": True}
    bfpa_ray.run(INSTANCES, {"mine": grid}, replicates=replicates, out=out, **options)
    return out


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


def test_folders_with_an_overlap_merge_into_the_rows_of_an_unbroken_sweep(whole, tmp_path, bfpa, caplog):
    first = run(run(tmp_path / "first", [0.2]), [0.5, 0.8], replicates=2)
    second = run(tmp_path / "second", [0.5, 0.8])
    before = contents(tmp_path)
    status, output, _ = bfpa("merge", first, second, "--out", tmp_path / "both")
    assert (status, output) == (0, f"{tmp_path / 'both'} has 24 runs. Repeats dropped: 8.\n")
    assert before.items() <= contents(tmp_path).items()
    assert_same_results(tmp_path / "both", whole)
    assert set(bfpa_ray.read_results(tmp_path / "both")["label"].to_pylist()) == {"mine"}
    # It is a results folder like any other: it can be extended, and its experiments can be repeated.
    assert bfpa("run", "--config", tmp_path / "both", "--local", "--out", tmp_path / "again")[0] == 0
    assert_same_results(tmp_path / "again", whole)
    assert_same_results(run(tmp_path / "both", replicates=5), run(tmp_path / "five", replicates=5))
    assert "different costs" not in caplog.text


def test_the_copy_that_has_a_trace_is_the_one_kept(whole, tmp_path):
    bfpa_ray.merge(run(tmp_path / "bare", traces="none"), whole, out=tmp_path / "both")
    assert_same_results(tmp_path / "both", whole)


def test_runs_that_are_still_pending_are_merged(whole, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Store, "close", Store.flush)
        patch.setattr(Store, "seal_if_due", lambda _: None)
        run(tmp_path / "crashed")
    assert len(stored(tmp_path / "crashed")["runs"]) == 0
    bfpa_ray.merge(tmp_path / "crashed", out=tmp_path / "merged")
    assert_same_results(tmp_path / "merged", whole)


def test_where_leaves_a_setting_out_of_every_dataset(whole, tmp_path):
    assert bfpa_ray.merge(whole, out=tmp_path / "part", where="not p=0.5") == 16
    assert_same_results(tmp_path / "part", run(tmp_path / "expected", [0.2, 0.8]))


def test_released_folders_merge_with_their_failures_and_checkpoints(tmp_path):
    folders = [ROOT / "tests" / "runner" / "results" / "format-1", ROOT / "tests" / "released" / "second" / "results"]
    bfpa_ray.merge(folders, out=tmp_path)
    for dataset in ("runs", "traces", "populations", "assignments", "failures"):
        expected = sum(len(bfpa_ray.read_results(folder, dataset)) for folder in folders)
        assert len(bfpa_ray.read_results(tmp_path, dataset)) == expected
    assert len(list(tmp_path.glob("checkpoints/*"))) == 3


def two_searches_of_one_name(tmp_path, **settings):
    for name, sign in (("one", 1), ("other", -1)):
        problem = bfpa_ray.BinaryProblem(5, lambda bits, sign=sign: sign * bits.sum(), name="same", version="1")
        bfpa_ray.run(problem, Settings(iterations=5, **settings), replicates=2, local=True, out=tmp_path / name)
    return tmp_path / "one", tmp_path / "other"


def test_copies_that_differ_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"has different costs in two folders.*out with `where`"):
        bfpa_ray.merge(two_searches_of_one_name(tmp_path), out=tmp_path / "both")
    assert not (tmp_path / "both").exists()


def test_of_copies_that_differ_under_a_time_limit_the_first_is_kept(tmp_path, caplog):
    bfpa_ray.merge(two_searches_of_one_name(tmp_path, time_limit=600), out=tmp_path / "both")
    assert "The copies of 2 runs have different costs" in caplog.text
    assert stored(tmp_path / "both")["runs"].equals(stored(tmp_path / "one")["runs"])


def add_column(folder, dataset, name, value):
    (folder / dataset / "empty.parquet").unlink(missing_ok=True)
    for path in folder.glob(f"{dataset}/part-*.parquet"):
        rows = pq.read_table(path)
        pq.write_table(rows.append_column(name, [[value] * len(rows)]), path)


def test_added_columns_come_along_and_are_null_where_they_were_not(tmp_path):
    low = run(tmp_path / "low", [0.2], replicates=1)
    high = run(tmp_path / "high", [0.8], replicates=1)
    add_column(high, "runs", "score", 0.5)
    add_column(high, "traces", "note", "seen")
    bfpa_ray.merge(low, high, out=tmp_path / "both")
    merged = stored(tmp_path / "both")
    assert {(row["p"], row["score"]) for row in merged["runs"].to_pylist()} == {(0.2, None), (0.8, 0.5)}
    assert set(merged["traces"]["note"].to_pylist()) == {None, "seen"}
    add_column(low, "runs", "score", "good")
    with pytest.raises(InputError, match='the added column "score" is double here'):
        bfpa_ray.merge(low, high, out=tmp_path / "unlike")


def test_a_repeated_run_gets_the_logs_and_added_values_of_all_its_copies(tmp_path):
    def run_with(name, **logs):
        settings = Settings(islands=2, migration_interval=3, iterations=9)
        bfpa_ray.run(INSTANCES, settings, replicates=2, out=tmp_path / name, local=True, **logs)
        return tmp_path / name

    first = run_with("first", log_migrations=True)
    second = run_with("second", keep_population=True)
    whole = run_with("whole", log_migrations=True, keep_population=True)
    for folder, name in ((first, "a"), (second, "b"), (whole, "a"), (whole, "b")):
        add_column(folder, "runs", name, name)
    bfpa_ray.merge(first, second, out=tmp_path / "both")
    assert_same_results(tmp_path / "both", whole)
    add_column(second, "runs", "a", "another")
    with pytest.raises(InputError, match='the added column "a" has another value'):
        bfpa_ray.merge(first, second, out=tmp_path / "unlike")


def test_measurements_of_scaling_come_along(tmp_path, bfpa, undrawn):
    flags = "--islands 1,2 --iterations 5 --replicates 2 --local --out"
    for number in (1, 2):
        assert bfpa("scale", f"kg-b:20:{number}", *flags.split(), tmp_path / str(number))[0] == 0
    bfpa_ray.merge(tmp_path / "1", tmp_path / "2", out=tmp_path / "both")
    rows = bfpa_ray.read_results(tmp_path / "both", "island_scaling").to_pylist()
    assert {(row["measurement"], row["instance"]) for row in rows} == {(0, "kg-b-20x20-1"), (1, "kg-b-20x20-2")}
    assert len(bfpa_ray.read_results(tmp_path / "both", "island_scaling_details")) == len(rows)


def test_a_merge_that_was_cut_short_is_not_read_and_can_be_repeated(whole, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(merging, "add_labels", lambda *_: 1 / 0)
        bfpa_ray.merge(whole, out=tmp_path)
    with pytest.raises(InputError, match="a merge that has not finished"):
        bfpa_ray.read_results(tmp_path)
    bfpa_ray.merge(whole, out=tmp_path)
    assert_same_results(tmp_path, whole)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a --out a", "which a merge never changes"),
        ("a --out a/inside", "which a merge never changes"),
        ("a --out b", "is not empty"),
        ("nowhere --out new", "is not a results folder"),
        ("a study --out new", "holds a study"),
        ("a --out new --where p>0.9", 'No run meets --where "p>0.9"'),
        ("a --out new --where instanse=x", "Did you mean instance?"),
        ("a --out new --where p", "Write NAME, one of"),
        ("a --out new --where p=>0.5", "Write NAME, one of"),
        ("a --out new --where p<low", "< needs one number"),
        ("a --out new --where p=0.2,0.5", "Part alternatives by |"),
    ],
)
def test_what_is_refused_writes_nothing(whole, tmp_path, bfpa, monkeypatch, arguments, message):
    for name, source in (("a", whole), ("b", whole), ("study", ROOT / "tests" / "released" / "study")):
        shutil.copytree(source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    status, _, errors = bfpa("merge", *arguments.split())
    assert status == 2
    assert message in errors
    assert contents(tmp_path) == before


def test_python_is_not_told_of_flags(whole, tmp_path):
    with pytest.raises(InputError, match="Choose another `out`"):
        bfpa_ray.merge(whole, out=whole / "inside")
    with pytest.raises(InputError, match="No run meets `where`"):
        bfpa_ray.merge(whole, out=tmp_path, where="p>0.9")


SETTINGS = [
    {"algorithm": "bfpa", "p": 0.2, "step_size": "0.1n", "iterations": 50},
    {"algorithm": "bfpa", "p": 0.8, "step_size": 3.0, "iterations": 90, "emigration": "random"},
    {"algorithm": "Mine@abc", "greedy": True, "iterations": 50},
]
TABLE = pa.table(
    {
        "settings": [*map(json.dumps, SETTINGS)],
        "instance": ["cap131", "cap71", "a[1]"],
        "p": [0.2, 0.8, None],
        "step_size": [5, 3, None],
        "iterations": [7, 50, 50],
        "hit": [True, False, None],
    }
)


@pytest.mark.parametrize(
    ("where", "chosen"),
    [
        ("p<0.5,instance=cap13*", [0]),
        (" p >= .2 , instance != cap131 ", [1]),
        ("p!=0.2", [1, 2]),
        ("p==0.20|8e-1", [0, 1]),
        ("not p=0.2,instance=cap*", [1, 2]),
        (["not p=0.2", "algorithm=bfpa"], [1]),
        ("algorithm=Mine,greedy=true", [2]),
        ("instance=a[1]", [2]),
        ("step-size>4", [0]),
        ("step_size<=0.1n", [0]),
        ("iterations=50", [0, 2]),
        ("emigration=best", [0, 2]),
        ("hit=False", [1]),
        ("label=mine, tuned", [1]),
    ],
)
def test_conditions(where, chosen):
    assert Selection(where).matches(TABLE, {json.dumps(SETTINGS[1]): "mine, tuned"}).nonzero()[0].tolist() == chosen


@given(st.text("p<=>!,|*[n 0.5-", max_size=9))
def test_any_text_is_a_condition_or_is_refused(text):
    try:
        plain, turned = (Selection(clause).matches(TABLE, {}) for clause in (text, f"not {text}"))
    except InputError as error:
        assert "`where` has" in str(error)
    else:
        assert (plain != turned).all()
