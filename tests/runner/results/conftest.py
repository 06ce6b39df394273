import pytest


@pytest.fixture
def out(server, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return f"s3://bucket/{request.node.name}/a folder"
