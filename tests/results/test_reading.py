import shutil

import duckdb
import pandas as pd
import polars as pl
import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.analysis.report import report_sections
from tests.algorithms.own import Climber
from tests.support import ROOT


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
    assert (
        report_sections([tmp_path / "out"])[0].tables[0].rows == report_sections([tmp_path / "whole"])[0].tables[0].rows
    )


def test_a_dropped_column_is_named(tmp_path, bfpa):
    run(tmp_path)
    path = tmp_path / "runs" / "part-00000.parquet"
    pd.read_parquet(path).drop(columns="seed").to_parquet(path)
    assert "part-00000.parquet: has no column seed" in bfpa("report", tmp_path)[2]


def test_a_folder_of_two_releases_is_one_dataset(tmp_path):
    shutil.copytree(ROOT / "tests" / "results" / "format-1", tmp_path, dirs_exist_ok=True)
    run(tmp_path, Grid(algorithm=["pso", Climber], iterations=3))
    files = f"{tmp_path}/runs/*.parquet"
    for frame in (pd.read_parquet(tmp_path / "runs"), pl.read_parquet(files), duckdb.sql(f"from '{files}'").df()):
        assert len(frame) == 20
        assert set(frame["algorithm"]) == {"bfpa", "bfpa-nm", "fpa", "memetic", "pso", "Climber"}
