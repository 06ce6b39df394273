"""Ordinary files that are more than a header and rows."""

import datetime
import json
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables

SITES = ["Alder", "Birch"]
CUSTOMERS = ["Oke", "Pim", "Quo"]
MATRIX = [[2, 9, 14], [12, 4, 5]]
WIDE = pd.DataFrame(MATRIX, pd.Index(SITES, name="site"), pd.Index(CUSTOMERS, name="customer"))
LONG = WIDE.stack().rename("cost").to_frame()
PLACES = pd.DataFrame({"name": CUSTOMERS, "x": [0, 3, 6], "y": [0, 4, 8], "demand": [1, 2, 3]})


def costs_in(source, **options):
    instance = bfpa_ray.load(Tables(costs=source, fixed_cost=1, **options))
    return list(instance.site_ids), list(instance.customer_ids), instance.service_costs.tolist()


def written(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return path


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "frame",
    [LONG, LONG.unstack(), pd.concat({"North": WIDE}, names=["region"]), WIDE.T.rename_axis(columns=None)],
    ids=["merged ids", "pivot table", "grouped rows", "transposed"],
)
def test_what_pandas_writes(tmp_path, frame, ending):
    (frame.to_csv if ending == "csv" else frame.to_excel)(path := tmp_path / f"costs.{ending}")
    assert costs_in(path) == costs_in(frame) == (SITES, CUSTOMERS, MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        ",Customers,,\n,Oke,Pim,Quo\nAlder,2,9,14\nBirch,12,4,5\n",
        "Costs of 2024\n\nDepot,To,,\n,Oke,Pim,Quo\nAlder,2,9,14\nBirch,12,4,5\n",
        ",,Customer,,\n,,Oke,Pim,Quo\nSite,Alder,2,9,14\n,Birch,12,4,5\n",
        ",,Oke,Pim,Quo\nDepots,Alder,2,9,14\n,Birch,12,4,5\n",
        ",Sites,\n,Alder,Birch\nOke,2,12\nPim,9,4\nQuo,14,5\n",
        "site,Oke,Pim,Quo\n,km,km,km\nAlder,2,9,14\nBirch,12,4,5\n",
        "site,Oke,Pim,Quo\nAlder,２,９,１４\nBirch,１２．０,４,٥\n",  # noqa: RUF001
        "site,Oke,Pim,Quo\nAlder,0:00:02,00:00:09,0 days 00:00:14\nBirch,0:00:12,0:00:04,0:00:05\n",
    ],
)
def test_headings_and_numbers_as_people_write_them(tmp_path, text, caplog):
    assert costs_in(written(tmp_path / "costs.csv", text)) == (SITES, CUSTOMERS, MATRIX)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    "heading", ["name,x,y,demand\n-,[km],[km],pallets/week", "name,Position,,demand\n,x,y,", "name,x,y,demand\n,m,m,t"]
)
def test_a_list_with_a_second_row_of_heading(tmp_path, heading):
    path = written(tmp_path / "places.csv", f"{heading}\nOke,0,0,1\nPim,3,4,2\nQuo,6,8,3\n")
    assert bfpa_ray.load(Tables(sites=path, customers=path, fixed_cost=1)).service_costs[0].tolist() == [0, 10, 30]


@pytest.mark.parametrize("row", ["Oke,tbd,tbd,tbd", "Oke,m,m,t", ",tbd,tbd,tbd"])
def test_a_row_whose_numbers_are_missing_is_no_row_of_units(tmp_path, row):
    path = written(tmp_path / "places.csv", f"name,x,y,demand\n{row}\nPim,3,4,2\nQuo,6,8,3\n")
    with pytest.raises(InputError, match="line 2"):
        bfpa_ray.load(Tables(sites=path, customers=path, fixed_cost=1))


def test_rows_that_are_merged_whole_count_once(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*PLACES])
    for at, row in enumerate(PLACES.itertuples(index=False)):
        for column, value in enumerate(row, 1):
            book.active.cell(2 + 2 * at, column, value)
            book.active.merge_cells(start_row=2 + 2 * at, end_row=3 + 2 * at, start_column=column, end_column=column)
    book.save(path := tmp_path / "places.xlsx")
    assert bfpa_ray.load(Tables(sites=PLACES, customers=path, fixed_cost=1)).demand.tolist() == [1, 2, 3]


def test_merged_ids_in_an_ods_file(tmp_path):
    def cell(value, more=""):
        return f'<table:table-cell office:value-type="string"{more}><text:p>{value}</text:p></table:table-cell>'

    rows = [cell("site") + cell("customer") + cell("cost")]
    for (site, customer), cost in LONG["cost"].items():
        first = cell(site, ' table:number-rows-spanned="3"') if customer == "Oke" else "<table:covered-table-cell/>"
        rows.append(first + cell(customer) + cell(cost))
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path := tmp_path / "costs.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="one">{body}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    assert costs_in(path) == (SITES, CUSTOMERS, MATRIX)


@pytest.mark.parametrize("orient", ["records", "index", "columns", "split", "list"])
def test_a_list_in_json(tmp_path, orient):
    frame = PLACES.set_index("name") if orient in ("index", "columns") else PLACES
    path = written(
        tmp_path / "places.json", frame.to_dict("list") if orient == "list" else frame.to_json(orient=orient)
    )
    instance = bfpa_ray.load(Tables(sites=path, customers=path, fixed_cost=1))
    assert (list(instance.customer_ids), instance.service_costs[0].tolist()) == (CUSTOMERS, [0, 10, 30])


def test_json_with_a_row_on_each_line(tmp_path):
    path = written(tmp_path / "costs.jsonl", LONG.reset_index().to_json(orient="records", lines=True))
    assert costs_in(path) == (SITES, CUSTOMERS, MATRIX)


def test_the_parts_of_a_json_document(solve, tmp_path):
    document = {"cost": WIDE.to_dict("index"), "fixed_cost": {"Birch": 3, "Alder": 50}, "demand": [1, 2, 3]}
    outcome = solve("--costs all.json --n-open 1", {"all.json": json.dumps(document)})
    assert outcome.suggestions()[0] == ["--sites", f"{tmp_path}/all.json#fixed_cost"]
    outcome = solve("--costs all.json --sites all.json#fixed_cost")
    assert outcome.suggestions()[0] == ["--customers", f"{tmp_path}/all.json#demand"]
    cured = solve("--costs all.json --sites all.json#fixed_cost --customers all.json#demand")
    assert (cured.answer["cost"], cured.said) == (3 + 12 + 8 + 15, "")
    points = json.dumps({"Oke": [100, 100], "Pim": [103, 104]})
    assert solve("--sites p.json --customers p.json --n-open 1", {"p.json": points}).answer["cost"] == 5
    assert (
        'the key "Oke" twice'
        in solve("--sites p.json --customers p.json", {"p.json": points.replace("Pim", "Oke")}).said
    )


def test_a_workbooks_other_sheets_are_not_passed_over(solve, tmp_path):
    with pd.ExcelWriter(tmp_path / "plan.xlsx") as book:
        WIDE.to_excel(book, sheet_name="Costs")
        PLACES[["name", "demand"]].to_excel(book, sheet_name="Customers", index=False)
    outcome = solve("--costs plan.xlsx --n-open 1")
    assert outcome.suggestions() == [["--customers", f"{tmp_path}/plan.xlsx#Customers"], ["--columns", "demand="]]
    assert solve("--costs plan.xlsx --n-open 1 --customers plan.xlsx#Customers").answer["cost"] == 12 + 8 + 15
    assert solve("--costs plan.xlsx --n-open 1 --columns demand=").answer["cost"] == 12 + 4 + 5


def test_durations_are_seconds_however_they_are_stored(tmp_path, caplog):
    caplog.set_level("INFO")
    pairs = LONG.reset_index().assign(cost=lambda frame: pd.to_timedelta(frame["cost"], unit="m"))
    book = openpyxl.Workbook()
    for row in [list(pairs), *([*ids, datetime.timedelta(minutes=cost)] for ids, cost in LONG["cost"].items())]:
        book.active.append(row)
    book.save(tmp_path / "times.xlsx")
    pairs.to_csv(tmp_path / "times.csv")
    stored = [pairs.astype({"cost": f"timedelta64[{unit}]"}) for unit in ("s", "ms", "ns")]
    for source in (*stored, pl.from_pandas(pairs), tmp_path / "times.xlsx", tmp_path / "times.csv"):
        caplog.clear()
        assert costs_in(source)[2] == [[60 * cost for cost in row] for row in MATRIX]
        assert "durations are in seconds" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "town,Oke,Pim,Quo\nOke,,9,14\nPim,9,-,5\nQuo,14,5,\n",
        "town,OKE,PÍM,quo\nOke,,9,14\nPim,9,,5\nQuo,14,5,\n",
        "town,Quo,Oke,Pim\nOke,14,,9\nPim,5,9,\nQuo,,14,5\n",
        "town,Oke,Pim,Quo\nOke,0,,\nPim,9,0,\nQuo,14,5,0\n",
        "town,Oke,Pim,Quo\nOke,,9,14\nPim,,,5\nQuo,,,\n",
        "from,to,km\nOke,Oke,\nOke,Pim,9\nOke,Quo,14\nPim,Oke,9\nPim,Pim,\nPim,Quo,5\nQuo,Oke,14\nQuo,Pim,5\nQuo,Quo,\n",
    ],
)
def test_an_empty_diagonal_is_zero_and_an_empty_half_mirrors_the_other(solve, text):
    assert solve("--costs c.csv --n-open 1", {"c.csv": text}).answer["cost"] == 14


def test_an_empty_diagonal_under_a_misspelt_label_is_not_called_no_route(solve):
    text = "town,Oke,Pym,Quo\nOke,,9,14\nPim,9,,5\nQuo,14,5,\n"
    outcome = solve("--costs c.csv --n-open 1", {"c.csv": text})
    assert 'If "Pim" and "Pym" are one place, name them alike' in outcome.said
    assert outcome.suggestions() == []
    assert '"Pim" and "Pym"' in solve("--costs c.csv --n-open 1 --empty forbidden").said
    assert solve("--costs c.csv --n-open 1", {"c.csv": text.replace("Pym", "Pim")}).answer["cost"] == 14


def test_other_empty_cells_are_still_asked_about(solve):
    outcome = solve("--costs c.csv --n-open 1", {"c.csv": "town,Oke,Pim,Quo\nOke,,9,\nPim,9,,5\nQuo,,5,\n"})
    assert outcome.suggestions() == [["--empty", "forbidden"]]
    assert solve("--costs c.csv --n-open 1 --empty forbidden").answer["cost"] == 14


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Köln Besançon Århus"),
        ("cp1250", "Plzeň Dubeň Lhotěc"),
        ("cp1251", "Тверь Москва Казань"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα"),
        ("cp932", "東京 横浜 名古屋"),
        ("gb18030", "北京 上海 广州"),
        ("cp949", "서울 부산 인천"),
    ],
)
def test_a_code_page_is_never_guessed(solve, encoding, names):
    text = PLACES.assign(name=names.split()).to_csv(index=False)
    outcome = solve(arguments := "--sites p.csv --customers p.csv --n-open 1", {"p.csv": text.encode(encoding)})
    assert outcome.answer is None and "p.csv, line 2: is not UTF-8 text" in outcome.said
    assert ["--encoding", "cp1252"] in outcome.suggestions()
    assert solve(f"{arguments} --encoding {encoding}").answer["customers"] == names.split()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("flag", ["", "--encoding cp1252"])
def test_a_byte_order_mark_decides(solve, encoding, flag):
    names = ["Plzeň", "東京", "Köln"]
    content = PLACES.assign(name=names).to_csv(index=False).encode(encoding)
    assert solve(f"--sites p.csv --customers p.csv --n-open 1 {flag}", {"p.csv": content}).answer["customers"] == names


@pytest.mark.parametrize("words", ["candidate required", "No Mandatory", "optional existing", "maybe surely"])
def test_a_column_of_states_is_suggested_only_if_it_can_be_read(solve, words):
    files = {"c.csv": WIDE.to_csv(), "s.csv": "site,status\nBirch,{}\nAlder,{}\n".format(*words.split())}
    outcome = solve(arguments := "--costs c.csv --sites s.csv --n-open 1", files)
    is_suggested = ["--columns", "open=status"] in outcome.suggestions()
    cured = solve(f"{arguments} --columns open=status")
    assert is_suggested == (words != "maybe surely") == bool(cured.answer)
    assert (outcome.answer is None) == is_suggested
    assert (cured if is_suggested else outcome).answer["open"] == ["Alder" if is_suggested else "Birch"]
