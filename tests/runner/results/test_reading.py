import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.analysis.reports.report import Choices, report_sections
from bfpa_ray.runner.results.datasets import DATASETS
from tests.search.algorithms.own import Climber
from tests.support import ROOT, wait_for


def run(out, settings=None, replicates=2):
    settings = settings or Settings(iterations=5, step_size=1)
    return bfpa_ray.run("kg-a:9", settings, replicates=replicates, out=out, local=True)


@pytest.mark.parametrize("dataset", ["runs", "traces", "migrations"])
def test_a_misspelt_column_is_refused(tmp_path, dataset):
    run(tmp_path)
    with pytest.raises(InputError, match=r'no column "runid". Did you mean run_id\?'):
        bfpa_ray.read_results(tmp_path, dataset, columns=["runid"])


def test_any_setting_can_be_asked_for_as_a_column(tmp_path):
    run(tmp_path, Grid(algorithm="bfpa,ga", tournament_size=[2, 3], iterations=1), replicates=1)
    table = bfpa_ray.read_results(tmp_path, columns=["tournament_size", "algorithm"])
    assert {tuple(row.values()) for row in table.to_pylist()} == {(None, "bfpa"), (2, "ga"), (3, "ga")}


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda path: pd.read_parquet(path).to_parquet(path),
        lambda path: pd.read_parquet(path).iloc[::-1, ::-1].assign(note="mine").to_parquet(path, index=True),
        lambda path: pd.read_parquet(path).astype({"run_id": "category"}).set_index("run_id").to_parquet(path),
        lambda path: pd.read_parquet(path).convert_dtypes().to_parquet(path),
        lambda path: pl.read_parquet(path).write_parquet(path),
    ],
)
def test_files_that_other_programs_have_rewritten_still_open(tmp_path, rewrite):
    whole = run(tmp_path / "whole", replicates=3)
    run(tmp_path / "out")
    for path in tmp_path.glob("out/*/*.parquet"):
        rewrite(path)
    names = [name for name in whole.column_names if "seconds" not in name]
    assert run(tmp_path / "out", replicates=3).select(names).equals(whole.select(names))
    actual, expected = (report_sections([tmp_path / name], [], Choices())[-1].tables[0] for name in ("out", "whole"))
    assert (actual.name, actual.rows) == ("costs", expected.rows)


def test_a_dropped_column_is_named(tmp_path, bfpa):
    run(tmp_path)
    path = tmp_path / "runs" / "part-00000.parquet"
    pd.read_parquet(path).drop(columns="seed").to_parquet(path)
    assert "part-00000.parquet: has no column seed" in bfpa("report", tmp_path)[2]


def test_a_folder_of_two_releases_is_one_dataset(tmp_path):
    shutil.copytree(ROOT / "tests" / "runner" / "results" / "format-1", tmp_path, dirs_exist_ok=True)
    run(tmp_path, Grid(algorithm=["pso", Climber], iterations=3))
    files = f"{tmp_path}/runs/*.parquet"
    for frame in (pd.read_parquet(tmp_path / "runs"), pl.read_parquet(files), duckdb.sql(f"from '{files}'").df()):
        assert len(frame) == 20
        assert set(frame["algorithm"]) == {"bfpa", "bfpa-nm", "fpa", "memetic", "pso", "Climber"}


@pytest.mark.slow
def test_other_programs_read_a_running_sweep(tmp_path):
    """Parts are published as fast as can be, and no file that was once seen may change or go."""
    script = "import sys; from bfpa_ray.runner.results import store; from bfpa_ray.cli.main import main; "
    script += "store.PART_BYTES = 1; main()"
    command = ["run", "kg-a:9", "--iterations", "300", "--replicates", "15000", "--local", "--out", tmp_path]
    files = f"{tmp_path}/runs/*.parquet"
    seen = {}
    sizes = set()
    with subprocess.Popen([sys.executable, "-c", script, *command], stdout=subprocess.DEVNULL) as driver:
        wait_for(lambda: list(tmp_path.glob("runs/*.parquet")))
        while driver.poll() is None:
            frames = pl.read_parquet(files), duckdb.sql(f"select run_id from '{files}'").pl()
            for frame in (*frames, pl.from_arrow(bfpa_ray.read_results(tmp_path, columns=["run_id"]))):
                assert frame["run_id"].n_unique() == len(frame)
                sizes.add(len(frame))
            # Not every subfolder, since `pending` may be deleted while it is being listed.
            parts = [path for dataset in DATASETS for path in tmp_path.glob(f"{dataset}/[!.]*.parquet")]
            present = {path: path.stat().st_ino for path in parts}
            assert seen.items() <= present.items()
            seen = present
    assert driver.returncode == 0
    assert len(sizes) > 2


@pytest.mark.parametrize("out", ["gs://bucket/path", "ftp://host/path", Path("http://host/path")])
def test_an_unknown_scheme_is_refused(tmp_path, monkeypatch, bfpa, out):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="is not a place for results"):
        run(out)
    for command in (
        "run kg-a:9",
        "tune kg-a:9",
        "scale kg-a:9",
        "solve kg-a:9",
        "generate kg-a:9",
        "reproduce",
        "report .",
    ):
        status, _, errors = bfpa(*command.split(), "--out", out)
        assert (status, "://" in errors) == (2, True)
    assert not list(tmp_path.iterdir())
