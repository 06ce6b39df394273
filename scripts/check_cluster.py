"""Bring cluster.yaml up for real on this machine, and run an experiment across it with scripts/submit.

Two hosts are made of namespaces (network, process, mount), each with its own sshd, home and /tmp.
Needs root, openssh-server, rsync and `scripts/setup --cluster`. Run it in a network namespace that
has only loopback: unshare --net .venv/bin/python scripts/check_cluster.py
"""

import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from bfpa_ray.core.files import cache_folder  # noqa: E402
from tests.support import assert_same_results  # noqa: E402

HOSTS = {"head": "10.213.0.2", "worker": "10.213.0.3"}
EXPERIMENT = "run kg-b:100:1 --islands 4 --step-size 3 --migration-interval 250 --log-migrations --replicates 100"


def sh(command: str) -> None:
    subprocess.run(command, shell=True, check=True, cwd=ROOT, stdin=subprocess.DEVNULL)


def start_host(name: str, folder: Path, stack: ExitStack) -> int:
    home = folder / name
    (home / "bfpa-ray").mkdir(parents=True)
    (home / "bfpa-ray" / ".venv").symlink_to(sys.prefix)  # In place of the pip install, which needs a network.
    options = {
        "HostKey": folder / "key",
        "AuthorizedKeysFile": folder / "key.pub",
        "StrictModes": "no",
        "PidFile": "none",
        "SetEnv": f"BFPA_CACHE={cache_folder()}",
    }
    (home / "passwd").write_text(f"root:x:0:0::{home}:/bin/bash\nsshd:x:100:100::/run/sshd:/bin/false\n")
    (home / ".profile").touch()
    sshd = shlex.join(
        ["/usr/sbin/sshd", "-D", "-f", "/dev/null", *(f"-o{key}={value}" for key, value in options.items())]
    )
    inside = (
        f"hostname {name}; mount -t tmpfs none /tmp; mount -t tmpfs none /run; mkdir /run/sshd; "
        f"mount --bind {folder}/hosts /etc/hosts; mount --bind {home}/passwd /etc/passwd; "
        f"ip link set lo up; touch {home}/ready; "
        "until ip link set eth0 up 2>/dev/null; do sleep 0.1; done; "
        f"ip address add {HOSTS[name]}/24 dev eth0; {sshd} & while :; do wait; done"
    )
    # In a process namespace of its own, a host's `ray stop` can reach nothing else.
    flags = ["--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
    host = subprocess.Popen(["unshare", *flags, "bash", "-c", inside], stdin=subprocess.DEVNULL)
    stack.callback(host.kill)
    while not (home / "ready").exists():
        time.sleep(0.1)
    sh(f"ip link add {name} type veth peer name eth0 netns {host.pid} && ip link set {name} master bridge0 up")
    return host.pid


def main() -> None:
    if [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))]:
        sys.exit("Run this in a network namespace of its own; see the top of this file.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp", ignore_cleanup_errors=True)))
        os.environ |= {"BFPA_CACHE": str(cache_folder()), "HOME": str(folder), "RAY_TMPDIR": str(folder)}
        os.environ["PATH"] = f"{sys.prefix}/bin:{os.environ['PATH']}"
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in HOSTS.items()))
        sh(f"ssh-keygen -q -t ed25519 -N '' -f {folder}/key; ip link set lo up; ip link add bridge0 up type bridge")
        sh("ip address add 10.213.0.1/24 dev bridge0")
        hosts = {name: start_host(name, folder, stack) for name in HOSTS}

        config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
        config["provider"] |= {"head_ip": HOSTS["head"], "worker_ips": [HOSTS["worker"]]}
        config["auth"] = {"ssh_user": "root", "ssh_private_key": str(folder / "key")}
        config["setup_commands"] = [command for command in config["setup_commands"] if "pip install" not in command]
        cluster = folder / "cluster.yaml"
        cluster.write_text(yaml.safe_dump(config))
        sh(f"ray up {cluster} --yes --no-config-cache --disable-usage-stats")
        joined = f"ray status | grep -q /{len(HOSTS) * (os.cpu_count() or 1)}.0.CPU"
        logs = "ray status; tail -n 40 /tmp/ray/session_latest/logs/monitor.*"
        sh(f"ray exec {cluster} 'until {joined}; do ((SECONDS < 45)) || {{ {logs}; exit 1; }}; sleep 2; done'")
        sh(f"nsenter --net --target {hosts['head']} ss -ltnH")

        sh(f"scripts/submit {cluster} {folder}/fetched {EXPERIMENT} --placement spread")
        sh(f"bfpa {EXPERIMENT} --local --out {folder}/local")
        assert_same_results(folder / "fetched", folder / "local")
        for name, pid in hosts.items():
            sh(f"grep -qs actor_name:IslandActor /proc/{pid}/root/tmp/ray/session_2*/logs/worker-*.out")
            print(f"The {name} had island actors.")
        print("The results from the cluster equal those of --local, bit for bit.")


if __name__ == "__main__":
    main()
