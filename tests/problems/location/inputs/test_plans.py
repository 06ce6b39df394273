"""A plan is refused if it breaks the capacities of its data, or uses a link that stands for none."""

import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Tables

PLACES = "id,x,y,fixed_cost,demand,capacity\nAsh,0,0,50,5,{}\nElm,1,0,60,5,6\n"
BOTH = "--sites places.csv --customers places.csv"


def test_capacities_are_a_cause_for_refusal_only_if_the_plan_breaks_them(solve, tmp_path):
    roomy = solve(BOTH, {"places.csv": PLACES.format(10)})
    assert (roomy.answer["cost"], roomy.said) == (55, "")
    tight = solve(f"{BOTH} --out plan.csv", {"places.csv": PLACES.format(9)})
    assert 'gives site "Ash" a load of 10, against a capacity of 9' in tight.said
    assert tight.answer is None and not (tmp_path / "plan.csv").exists()
    cured = {value: solve(f"{BOTH} {flag} {value}") for flag, value in tight.suggestions()}
    assert {value: outcome.answer["cost"] for value, outcome in cured.items()} == {
        "split": 110,
        "single": 110,
        "ignore": 55,
    }
    assert cured["ignore"].answer["overloaded"] == ["Ash"]
    assert not any(outcome.said for outcome in cured.values())


def test_capacities_that_cannot_be_read_are_not_passed_over(solve):
    outcome = solve(BOTH, {"places.csv": PLACES.format("nine")})
    assert outcome.answer is None and 'capacity of site "Ash" is "nine"' in outcome.said
    assert solve(f"{BOTH} --capacities ignore").answer["cost"] == 55


@pytest.mark.parametrize("name", ["Max pallets / yr", "Storage limit", "Pallets (max)", "maxLoad"])
def test_a_limit_under_another_name_is_not_passed_over(solve, name):
    places = {"places.csv": PLACES.format(9).replace("capacity", name)}
    for flags in ("", "--capacities single"):
        outcome = solve(f"{BOTH} {flags}", places)
        assert outcome.answer is None and "could be a site's capacity" in outcome.said
    assert solve(f"{BOTH} --capacities single --columns 'capacity={name}'").answer["cost"] == 110
    for flags in ("--columns capacity=", "--capacities ignore"):
        assert solve(f"{BOTH} {flags}").answer["cost"] == 55


@pytest.mark.parametrize("name", ["Docks", "Max distance"])
def test_other_numbers_are_asked_about_only_if_capacities_are_wanted(solve, name):
    assert solve(BOTH, {"places.csv": PLACES.format(9).replace("capacity", name)}).answer["cost"] == 55
    assert "could be a site's capacity" in solve(f"{BOTH} --capacities split").said


def test_an_instance_remembers_that_its_capacities_are_ignored():
    instance = Instance([1, 1, 9], [[1, 9], [9, 1], [9, 9]], demand=[3, 9], capacity=[2, 4, 20])
    ignoring = bfpa_ray.load(instance, capacities="ignore")
    assert bfpa_ray.solve(ignoring, n_open=2).overloaded == [1, 0]
    with pytest.raises(InputError, match=r'a load of 9, against a capacity of 4, and also overloads "0"'):
        bfpa_ray.solve(instance)


def test_a_benchmark_that_was_published_without_capacities_needs_no_flag(data):
    for source in ("Kcapmo1", data / "m-kratica" / "Kcapmo1.txt"):
        answer = bfpa_ray.solve(source, n_open=1)
        assert answer.optimal and answer.overloaded


@pytest.mark.parametrize(
    ("large", "is_doubted"), [(9999, True), (1e9, True), (1e20, True), (2**31 - 1, True), (4321, False), (1000, False)]
)
@pytest.mark.parametrize("is_long", [False, True], ids=["matrix", "long table"])
def test_a_number_that_stands_for_no_route(tmp_path, large, is_doubted, is_long):
    text = f"site,Oke,Pim\nAlder,200,{large}\nBirch,{large},300\n"
    if is_long:
        text = f"site,customer,cost\nAlder,Oke,200\nAlder,Pim,{large}\nBirch,Oke,{large}\nBirch,Pim,300\n"
    (path := tmp_path / "costs.csv").write_text(text)
    tables = Tables(costs=path)
    assert bfpa_ray.solve(tables, n_open=2).cost == 500
    if is_doubted:
        with pytest.raises(InputError, match="write inf in its place"):
            bfpa_ray.solve(tables, n_open=1)
    assert bfpa_ray.solve(tables, n_open=1, accept="large-cost" if is_doubted else ()).cost == 200 + large


def test_repeated_flags_of_sites_add_up(solve):
    files = {"costs.csv": "site,Oke,Pim\nAlder,2,3\nBirch,4,5\nCedar,9,11\n"}
    answer = solve("--costs costs.csv --fixed-cost 4 --closed Alder --closed Birch", files).answer
    assert (answer["open"], answer["cost"]) == (["Cedar"], 24)


@pytest.mark.parametrize("out", ["north.csv", "link.csv"])
def test_the_plan_never_replaces_a_table_that_a_toml_file_names(solve, tmp_path, out):
    table = "site,customer,cost\nAlder,Oke,2\nAlder,Pim,9\nBirch,Oke,8\nBirch,Pim,3\n"
    (tmp_path / "link.csv").symlink_to("north.csv")
    files = {"north.csv": table, "job.toml": 'instances = [{ costs = "north.csv", fixed_cost = 4 }]\n'}
    assert f"{out}: is one of the input files" in solve(f"--config job.toml --out {out}", files).said
    assert (tmp_path / "north.csv").read_text() == table
