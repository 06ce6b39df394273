"""Where reports and exports go, and that they can be repeated when they were cut short."""

import errno
import shutil
from pathlib import Path

import pytest

import bfpa_ray
from bfpa_ray import InputError, Settings
from bfpa_ray.analysis.reports.destination import refuse_replacing_inputs
from bfpa_ray.core.files import write_bytes
from bfpa_ray.errors import RunError
from bfpa_ray.runner.results.folder import read_manifest, write_manifest

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for name, p, traces in (("a", 0.1, "improvements"), ("b", 0.9, "none")):
        settings = Settings(p=p, iterations=3)
        bfpa_ray.run("euclid:10:1", settings, replicates=3, traces=traces, local=True, out=folder / name)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(stored, tmp_path, monkeypatch):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_comparison_leaves_a_folders_own_report_alone():
    bfpa_ray.report("a")
    own = contents("a")
    Path("other.csv").write_text("instance,cost\neuclid-10x10-1,99999\n")
    assert bfpa_ray.report("a", "b").path == Path("a/comparisons/with-b/report.html")
    assert bfpa_ray.report("a", "other.csv").path == Path("a/comparisons/with-other.csv/report.html")
    with pytest.raises(InputError, match="a: holds other results"):
        bfpa_ray.report("b", out="a")
    assert own.items() <= contents("a").items()


def test_a_report_does_not_replace_a_file_that_it_reads():
    theirs = Path("a/tables/costs.csv")
    theirs.parent.mkdir()
    theirs.write_text("instance,cost\neuclid-10x10-1,99999\n")
    with pytest.raises(InputError, match="is one of the input files"):
        bfpa_ray.report("a", theirs, out="a")
    assert "99999" in theirs.read_text()


def test_a_report_does_not_delete_an_old_table_that_it_reads():
    bfpa_ray.report("a", "b", out="page")
    with pytest.raises(InputError, match="is one of the input files"):
        refuse_replacing_inputs(Path("page"), [], [Path("page/tables/tests.csv")])


def test_a_new_report_removes_the_files_of_the_old_one_and_none_of_the_users():
    bfpa_ray.report("a", "b", out="page")
    own = {Path("tables/mine.tex"): Path("page/tables/tests.tex").read_bytes(), Path("tables/tests.md"): b"edited"}
    for path, content in own.items():
        ("page" / path).write_bytes(content)
    assert Path("page/figures/ranking.pdf").exists()
    bfpa_ray.report("b", out="page")
    bfpa_ray.report("b", out="fresh")
    assert contents("page") == contents("fresh") | own


def test_no_file_outlasts_a_report_that_was_cut_short(monkeypatch):
    def full_at_figures(path, content):
        return full_disk() if path.parent.name == "figures" else write_bytes(path, content)

    bfpa_ray.report("a", "b", out="page")
    with monkeypatch.context() as patch:
        patch.setattr("bfpa_ray.analysis.reports.saving.write_bytes", full_at_figures)
        with pytest.raises(RunError):
            bfpa_ray.report("a", "b", out="page", level=0.01)
    assert "cut short" in Path("page/report.html").read_text()
    bfpa_ray.report("b", out="page")
    bfpa_ray.report("b", out="fresh")
    assert contents("page") == contents("fresh")


def test_a_report_that_was_cut_short_is_finished_by_repeating_it(bfpa, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bfpa_ray.analysis.reports.saving.write_bytes", full_disk)
        assert bfpa("report", "a", "--out", "page")[0] == 1
    assert "cut short" in Path("page/report.html").read_text()
    assert bfpa("report", "a", "--out", "page")[0] == 0
    assert "cut short" not in Path("page/report.html").read_text()


def test_a_report_leaves_the_page_of_a_reproduction_alone():
    write_manifest(Path("a"), read_manifest(Path("a")) | {"experiments": [{"reproduce": []}]})
    Path("a/report.html").write_text("the claims")
    assert bfpa_ray.report("a").path == Path("a/comparisons/runs/report.html")
    assert Path("a/report.html").read_text() == "the claims"


def test_an_export_that_was_cut_short_is_finished_by_repeating_it(bfpa, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bfpa_ray.analysis.reports.iohprofiler._description", full_disk)
        assert bfpa("export", "a", "--out", "again")[0] == 1
    Path("again/notes.txt").write_text("mine")
    assert bfpa("export", "a", "--out", "again")[0] == 0
    assert bfpa("export", "a", "--out", "unbroken")[0] == 0
    assert contents("again") == contents("unbroken") | {Path("notes.txt"): b"mine"}


def test_an_export_does_not_leave_out_runs_that_have_no_trace(bfpa):
    assert bfpa("export", "a", "b", "--out", "both")[:2] == (0, "both has 6 runs.\n")
    assert bfpa("export", "a", "b", "--where", "p=0.1", "--out", "ioh")[:2] == (0, "ioh has 3 runs.\n")
