"""Whether others could have written a file or a folder. Loading a kernel runs whatever code its file holds."""

import grp
import os
import pwd
import stat
from pathlib import Path

_OTHERS_ENTER = stat.S_IXGRP | stat.S_IXOTH


class OpenToOthers(PermissionError):
    """A file or a folder is another user's, or others can write to it."""

    def __init__(self, path: Path) -> None:
        super().__init__(0, f"others can write to {path}")


def make_private_folder(folder: Path) -> None:
    """Make a folder and its parents, for this user alone. Raise OpenToOthers if anyone else could change them.

    A symbolic link among them is refused, so resolve those that are trusted first.
    """
    # In a container without privileges, the administrator's folders have another owner than 0.
    trusted_owners = {os.geteuid(), 0, os.stat("/").st_uid}
    is_shielded = False  # Whether a folder above lets nobody else in.
    for path in [*reversed(folder.parents), folder]:
        if not os.path.lexists(path):
            path.mkdir(mode=0o700, exist_ok=True)
        status = path.lstat()
        if stat.S_ISREG(status.st_mode):
            raise NotADirectoryError(0, f"{path} is a file")
        group_writes = status.st_mode & stat.S_IWGRP and not is_shielded and not _is_own_group(status.st_gid)
        others_write = group_writes or status.st_mode & stat.S_IWOTH
        # In a sticky folder such as /tmp, others can add entries but not replace ours.
        keeps_entries = status.st_mode & stat.S_ISVTX and path != folder
        is_open = others_write and not keeps_entries
        if is_open or stat.S_ISLNK(status.st_mode) or status.st_uid not in trusted_owners:
            raise OpenToOthers(path)
        is_shielded = is_shielded or not status.st_mode & _OTHERS_ENTER


def read_own_file(path: Path) -> bytes:
    """Read a file that only this user can have written. Raise OSError for any other."""
    with open(path, "rb", opener=open_privately) as file:
        status = os.fstat(file.fileno())
        if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            raise OpenToOthers(path)
        return file.read()


def open_privately(path: str, flags: int) -> int:
    """Serve as the `opener` of `open`. It follows no link, and makes files for this user alone, whatever the umask."""
    return os.open(path, flags | os.O_NOFOLLOW, 0o600)


def _is_own_group(group_id: int) -> bool:
    """Tell whether a group is this user's alone, as on systems whose umask is 002."""
    try:
        user = pwd.getpwuid(os.geteuid())
        group = grp.getgrgid(group_id)
    except KeyError:
        return False
    return group_id == user.pw_gid and group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}
