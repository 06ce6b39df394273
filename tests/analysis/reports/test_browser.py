"""A page's long tables, in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pytest

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.page import Section, render_page
from bfpa_ray.analysis.reports.table import Column, Table

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")]

NUMBERS = [1500.0, -2.5, float("inf"), None, 0.00001, 20.0, (3.0, 1.0, 9.0), 7, 8, 9]
NAMES = ["p=0.1 a", "p=0.15 a", "p=0.1 b", "cap9", "cap10", "<script>document.title='run'</script>", *"wxyz"]
READER = """<script>
const shown = () => [...document.querySelectorAll("tbody tr:not([hidden])")].map(row => row.cells[0].textContent);
const seen = [];
for (const column of [1, 1, 1, 0]) { document.querySelectorAll("th button")[column].click(); seen.push(shown()); }
const input = document.querySelector("input");
for (input.value of ["P=0.1", "a p=0.1", "(", ""]) { input.dispatchEvent(new Event("input")); seen.push(shown()); }
document.body.textContent = JSON.stringify(seen);
</script>"""


def in_browser(page, folder):
    (folder / "page.html").write_text(page)
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    command = ["chromium", "--headless", "--no-sandbox", *quiet, f"--user-data-dir={folder}/profile", "--dump-dom"]
    return subprocess.run(
        [*command, (folder / "page.html").as_uri()], capture_output=True, text=True, check=True
    ).stdout


def test_a_long_table_sorts_and_filters_and_no_other_script_runs(tmp_path):
    columns = [Column("name"), Column("number", table.brief)]
    tables = [Table("long", "Long", columns, [*zip(NAMES, NUMBERS, strict=True)])]
    page = render_page("Title", [Section("Section", tables=tables)]) + READER
    guarded = in_browser(page, tmp_path)
    assert "<title>Title</title>" in guarded
    assert guarded.count("<button>") == 2  # The page's own script has run, and the reader's has not.

    unguarded = in_browser(re.sub(r"<meta http-equiv.*", "", page), tmp_path)
    up, down, as_before, by_name, *filtered = json.loads(html.unescape(re.search("<body>(.*)</body>", unguarded)[1]))
    ascending = [NAMES[row] for row in (1, 4, 6, 7, 8, 9, 5, 0, 2)]
    assert (up, down, as_before) == ([*ascending, "cap9"], [*ascending[::-1], "cap9"], NAMES)
    assert by_name.index("cap9") + 1 == by_name.index("cap10")
    assert filtered == [["p=0.1 a", "p=0.1 b"], ["p=0.1 a"], [], by_name]
