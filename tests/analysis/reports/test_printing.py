"""Tables and figures as they go into a paper."""

import itertools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import Grid
from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.panels import COLUMN_WIDTH, single_panels
from tests.simulated import grid, table_of
from tests.support import ROOT

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)


def text_of(pdf):
    return subprocess.check_output(["pdftotext", "-layout", pdf, "-"], text=True)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    settings = Grid(p=[0.25, 0.75], xover_prob=[0.2, 0.8], step_size=[1, 2], iterations=30, pop_size=8)
    bfpa_ray.run(["euclid:40:1", "euclid:60:1"], settings, replicates=6, out=folder, local=True)
    return folder, bfpa_ray.report(folder)


@pytest.mark.slow
def test_every_panel_comes_alone_at_column_width(drawn):
    folder, report = drawn
    names = {path.stem for path in (folder / "panels").iterdir()}
    assert len(names) == sum(
        axes.get_label() != "<colorbar>" for figure in report.figures.values() for axes in figure.axes
    )
    assert {"ranking", "boxes-euclid-40x40-1", "main-effects-step-size"} <= names
    for path in (folder / "panels").iterdir():
        width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", path.read_bytes())[1]) / 72
        assert (width, b"/Type3" in path.read_bytes()) == (pytest.approx(COLUMN_WIDTH), False), path.name


@pytest.mark.slow
def test_drawing_the_panels_leaves_the_figure_as_it_was(drawn):
    for name in ("grid", "boxes", "convergence"):
        before = figures.drawn(figure := drawn[1].figures[name], "png")
        assert len(list(single_panels(Plot(name, "", figure)))) > 1
        assert figures.drawn(figure, "png") == before


@pytest.mark.slow
def test_the_time_to_targets_rises_under_labels_that_do_not_overlap(drawn):
    (axes,) = drawn[1].figures["time-to-target"].axes
    assert all(np.ptp(line.get_ydata()) > 0.15 for line in axes.lines)
    low, high = axes.get_xlim()
    boxes = [
        label.get_window_extent()
        for label in axes.get_xticklabels(which="both")
        if low <= label.get_position()[0] <= high
    ]
    assert len(boxes) > 1
    assert not any(box.overlaps(other) for box, other in itertools.combinations(boxes, 2))


@needs_latex
def test_every_table_compiles_with_no_package_and_keeps_its_names(undrawn, tmp_path):
    names = [r"a_b%c$ \input{x}", "[2] φ=0.5 & <#>", "x--y ~^ naïve"]
    settings = [{"algorithm": "bfpa", "setting": name} for name in names]
    gaps = np.random.default_rng(0).random((20, 3, 14)) + np.arange(3)[:, None]
    bfpa_ray.report(table_of(settings, gaps), out=tmp_path / "report")
    bfpa_ray.report(table_of(grid(2, 2), gaps[:, [0, 1, 2, 2]]), out=tmp_path / "grid")
    wide = table_of(grid(9), gaps[:2, [0, 1, 2] * 3] / 1e4)
    for layout in ("rows", "columns"):
        bfpa_ray.report(wide, out=tmp_path / layout, statistics="optimum,best,gap", statistics_as=layout)
    files = sorted(tmp_path.glob("*/tables/*.tex"))
    assert {"comparison-page-1.tex", "comparison-page-2.tex", "effects.tex"} <= {path.name for path in files}
    body = "".join(f"\\clearpage\\tiny\\input{{{path.relative_to(tmp_path)}}}\n" for path in files)
    (tmp_path / "all.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}{body}\\end{{document}}")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert all(part in text_of(tmp_path / "all.pdf") for part in ("b%c$", "input{x}", "[2] ϕ=0.5 & <#>", "x--y"))


@pytest.mark.slow
@needs_latex
def test_the_example_goes_from_nothing_to_a_page(tmp_path):
    script = ROOT / "examples" / "paper" / "make"
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin:{Path(shutil.which('pdflatex')).parent}"
    subprocess.run(["env", f"PATH={path}", script, tmp_path / "a paper", "--local"], check=True, capture_output=True)
    text = text_of(tmp_path / "a paper" / "paper.pdf")
    assert text.count("\f") == 1
    assert all(part in text for part in ("Table 1", "Figure 3", "CD = ", "share of targets reached", "+/=/"))
    assert "Overfull" not in (tmp_path / "a paper" / "paper.log").read_text(errors="replace")
