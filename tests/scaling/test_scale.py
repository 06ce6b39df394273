import pytest

import bfpa_ray


def test_every_model_gets_the_same_evaluations(bfpa, tmp_path):
    models = ["--islands", "2,3", "--topology", "ring,star", "--migration-interval", 5]
    assert (
        bfpa("scale", "kg-a:40:1", *models, "--iterations", 50, "--replicates", 6, "--local", "--out", tmp_path)[0] == 0
    )
    assert set(bfpa_ray.read_results(tmp_path)["evaluations"].to_pylist()) == {42 * 51}
    rows = bfpa_ray.read_results(tmp_path, "island_scaling").to_pylist()
    assert [(row["islands"], row["topology"], row["pop_size"]) for row in rows] == [
        (1, "none", 42),
        *((count, topology, 42 // count) for count in (2, 3) for topology in ("none", "ring", "star")),
    ]
    assert all(row["gap_low"] < row["gap"] < row["gap_high"] for row in rows)
    assert "Islands" in (tmp_path / "report.html").read_text()


def test_workers_are_timed(ray_session, bfpa, tmp_path, monkeypatch):
    monkeypatch.setattr("bfpa_ray.scaling.workers.core_count", lambda: 1)
    status, output, _ = bfpa(
        "scale",
        "kg-a:40:1",
        "--experiment",
        "workers",
        "--workers",
        2,
        "--seconds",
        0.2,
        "--timings",
        2,
        "--out",
        tmp_path,
    )
    assert status == 0
    assert "more workers (2) than cores (1)" in output
    rows = bfpa_ray.read_results(tmp_path, "worker_scaling").to_pylist()
    runs = {(row["kind"], row["workers"]): row["runs"] for row in rows}
    assert (len(rows), runs["strong", 2], runs["weak", 2], runs["spread", 2]) == (
        12,
        runs["strong", 1],
        2 * runs["weak", 1],
        1,
    )
    for row in rows:
        assert row["search_seconds"] + row["waiting_seconds"] == pytest.approx(row["seconds"])
        assert 0 < row["search_seconds"] < row["seconds"]
    epochs = bfpa_ray.read_results(tmp_path, "epoch_scaling").to_pylist()
    assert {(row["placement"], row["migration_delay"]) for row in epochs} == {
        ("threads", 0),
        ("spread", 0),
        ("spread", 1),
    }
    assert (tmp_path / "figures" / "epoch-scaling.png").exists()


def test_policies_and_unlike_islands_are_compared_and_timed_to_the_target(ray_session, bfpa, tmp_path):
    models = ["--islands", 2, "--topology", "ring", "--migration-interval", 5, "--immigration", "worst,better"]
    models += ["--island-settings", "default,p=0; algorithm=ga", "--iterations", 30, "--replicates", 3]
    assert bfpa("scale", "kg-a:12:1", "--experiment", "islands", *models, "--out", tmp_path)[0] == 0
    rows = bfpa_ray.read_results(tmp_path, "island_scaling").to_pylist()
    ways = ("none", "ring", "ring, immigration=better")
    assert [row["topology"] for row in rows[1:]] == [
        *ways,
        *(f"{way}, island_settings=p=0.0; algorithm=ga" for way in ways),
    ]
    assert {row["evaluations"] for row in rows} == {12 * 31}
    clock = bfpa_ray.read_results(tmp_path, "island_clock").to_pylist()
    assert [(row["islands"], row["workers"], row["hits"]) for row in clock] == [
        (1, 1, round(3 * rows[0]["hit_rate"])),
        (2, 2, round(3 * rows[2]["hit_rate"])),
    ]
