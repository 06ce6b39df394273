"""Which folders and files kernels may be loaded from."""

import os

import pytest

from bfpa_ray.core.compiled import trust


@pytest.fixture
def top(tmp_path):
    return tmp_path.resolve()


def test_what_is_made_is_private_whatever_the_umask(top):
    umask = os.umask(0)
    try:
        trust.make_private_folder(top / "cache" / "kernels")
        open(top / "cache" / "kernels" / "lock", "ab", opener=trust.open_privately).close()
    finally:
        os.umask(umask)
    assert [path.stat().st_mode & 0o777 for path in sorted(top.rglob("*"))] == [0o700, 0o700, 0o600]


@pytest.mark.parametrize(("name", "mode"), [("parent", 0o777), ("parent/cache", 0o777), ("parent/cache", 0o1777)])
def test_a_folder_that_anyone_can_change_is_refused(top, name, mode):
    trust.make_private_folder(top / "parent" / "cache")
    (top / name).chmod(mode)
    with pytest.raises(trust.OpenToOthers, match=f"{name}$"):
        trust.make_private_folder(top / "parent" / "cache")


def test_a_sticky_parent_is_accepted_but_not_a_link_in_it(top):
    (top / "shared").mkdir()
    (top / "shared").chmod(0o1777)
    trust.make_private_folder(top / "shared" / "mine")
    (top / "shared" / "link").symlink_to("mine")
    with pytest.raises(trust.OpenToOthers):
        trust.make_private_folder(top / "shared" / "link" / "kernels")
    assert list((top / "shared" / "mine").iterdir()) == []


def test_a_group_may_write_only_if_it_is_the_users_own_or_cannot_get_there(top, monkeypatch):
    (top / "project").mkdir()
    (top / "project").chmod(0o775)
    monkeypatch.setattr(trust, "_is_own_group", lambda _: False)
    trust.make_private_folder(top / "project" / "cache")  # pytest's folder lets nobody else in.
    monkeypatch.setattr(trust, "_OTHERS_ENTER", 0o111)  # Now every folder seems to.
    with pytest.raises(trust.OpenToOthers):
        trust.make_private_folder(top / "project" / "cache")
    monkeypatch.setattr(trust, "_is_own_group", lambda _: True)
    trust.make_private_folder(top / "project" / "cache")


def test_a_file_that_others_can_write_and_a_link_are_not_read(top):
    (top / "kernel").write_bytes(b"code")
    (top / "kernel").chmod(0o644)
    (top / "link").symlink_to("kernel")
    assert trust.read_own_file(top / "kernel") == b"code"
    with pytest.raises(OSError, match="link"):
        trust.read_own_file(top / "link")
    (top / "kernel").chmod(0o664)
    with pytest.raises(trust.OpenToOthers):
        trust.read_own_file(top / "kernel")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_what_another_user_owns_is_refused(top):
    (top / "kernel").touch(0o600)
    (top / "cache").mkdir(0o700)
    for path in top.iterdir():
        os.chown(path, 12345, -1)
    with pytest.raises(trust.OpenToOthers):
        trust.read_own_file(top / "kernel")
    with pytest.raises(trust.OpenToOthers):
        trust.make_private_folder(top / "cache" / "kernels")
