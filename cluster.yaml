# A Ray cluster on machines that you reach by SSH. See docs/clusters.md.
#
# 1. Fill in the addresses and the user below. Every machine needs rsync and the same Python 3.11+.
# 2. From this folder: ray up cluster.yaml
# 3. scripts/submit cluster.yaml results/sweep run paper --replicates 1000

cluster_name: bfpa

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]

auth:
  ssh_user: YOUR_USER
  # ssh_private_key: ~/.ssh/id_ed25519

# `ray up` copies your token (~/.ray/auth_token, made if missing) to every node.
auth_mode: token

# Only the product travels: no results, no data and no virtual environment.
file_mounts:
  ~/bfpa-ray/bfpa_ray: ./bfpa_ray
  ~/bfpa-ray/pyproject.toml: ./pyproject.toml
  ~/bfpa-ray/constraints.txt: ./constraints.txt
  ~/bfpa-ray/README.md: ./README.md
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - test -x ~/bfpa-ray/.venv/bin/pip || python3 -m venv ~/bfpa-ray/.venv
  - cd ~/bfpa-ray && .venv/bin/pip install --quiet --constraint constraints.txt --editable '.[cluster]'
  # The launcher's own commands, and jobs, look for ray and bfpa on the PATH.
  - grep -qs bfpa-ray/.venv ~/.bashrc || echo 'export PATH="$HOME/bfpa-ray/.venv/bin:$PATH"' >> ~/.bashrc

# The dashboard, which takes jobs, listens on loopback and is reached through SSH.
# With a fixed list of machines, Ray 2.61's newer autoscaler never starts the workers.
head_start_ray_commands:
  - ~/bfpa-ray/.venv/bin/ray stop
  - >-
    ulimit -n 65536; PATH=~/bfpa-ray/.venv/bin:$PATH RAY_enable_autoscaler_v2=0
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/bfpa-ray/.venv/bin/ray stop
  - >-
    ulimit -n 65536; PATH=~/bfpa-ray/.venv/bin:$PATH
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
