"""Opening tables. Most layouts are tested through the problems that read them."""

import io
import json
import zipfile

import openpyxl
import pytest

from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.opening import open_table
from bfpa_ray.core.reading.sheets.sheet import UNCALCULATED
from bfpa_ray.errors import InputError


@pytest.mark.parametrize(
    "document", [{"columns": ["a"], "data": [1, 2]}, {"columns": ["a"], "data": [[1], [2]], "index": 5}]
)
def test_json_that_only_resembles_a_pandas_frame_is_refused(tmp_path, document):
    path = tmp_path / "table.json"
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="holds JSON in a layout that is not read"):
        open_table(path, Expected("table"))


def write_formula_of_zero(path, full_calc_on_load):
    """Write a workbook whose cell B1 has a formula, and 0 as its stored value."""
    book = openpyxl.Workbook()
    book.active.append([5, "=A1-5"])
    saved = io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            xml = xml.replace("<v></v>", "<v>0</v>").replace("<v />", "<v>0</v>")
            xml = xml.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{full_calc_on_load}"')
            target.writestr(name, xml)


@pytest.mark.parametrize(
    ("full_calc_on_load", "cell"), [("1", UNCALCULATED), ("true", UNCALCULATED), ("0", "0"), ("false", "0")]
)
def test_a_formulas_zero_is_doubted_only_if_the_workbook_asks_to_be_calculated(tmp_path, full_calc_on_load, cell):
    write_formula_of_zero(tmp_path / "table.xlsx", full_calc_on_load)
    assert open_table(tmp_path / "table.xlsx", Expected("table")).row(0) == ["5", cell]
