# A cluster on AWS that grows with the work and shrinks again. See docs/clusters.md.
# Fill in the ImageId of both kinds of node. Then, from the top of the checkout and with boto3 installed:
#   ray up examples/cluster-aws.yaml
# Ray's security group admits SSH from outside, and everything else from the cluster's own nodes only.

cluster_name: bfpa
max_workers: 16
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu
auth_mode: token

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # It runs the driver and holds the results, so it is not a spot instance.
    node_config:
      InstanceType: m7i.xlarge
      ImageId: UBUNTU_24_04_AMI_OF_YOUR_REGION
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 100 } }
  worker:
    min_workers: 0
    max_workers: 16
    resources: { CPU: 16 }
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: UBUNTU_24_04_AMI_OF_YOUR_REGION
      InstanceMarketOptions: { MarketType: spot } # A reclaimed node costs only time.
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 30 } }

file_mounts:
  ~/bfpa-ray/bfpa_ray: ./bfpa_ray
  ~/bfpa-ray/pyproject.toml: ./pyproject.toml
  ~/bfpa-ray/constraints.txt: ./constraints.txt
  ~/bfpa-ray/README.md: ./README.md
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - sudo apt-get update -q && sudo apt-get install -qy python3-venv
  - test -x ~/bfpa-ray/.venv/bin/pip || python3 -m venv ~/bfpa-ray/.venv
  - cd ~/bfpa-ray && .venv/bin/pip install --quiet --constraint constraints.txt --editable '.[cluster]'
  - grep -qs bfpa-ray/.venv ~/.bashrc || echo 'export PATH="$HOME/bfpa-ray/.venv/bin:$PATH"' >> ~/.bashrc
head_setup_commands:
  - ~/bfpa-ray/.venv/bin/pip install --quiet boto3

head_start_ray_commands:
  - ~/bfpa-ray/.venv/bin/ray stop
  - >-
    ulimit -n 65536; PATH=~/bfpa-ray/.venv/bin:$PATH
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/bfpa-ray/.venv/bin/ray stop
  - >-
    ulimit -n 65536; PATH=~/bfpa-ray/.venv/bin:$PATH
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
