# A cluster of Linux machines that you reach by SSH. Fill in the addresses and the user, and from this folder:
#   ray up cluster.yaml
#   python studies/lr_sweep.py
#   ray down cluster.yaml
# See docs/cluster.md.
cluster_name: raylens

provider:
  type: local
  head_ip: head.invalid
  worker_ips: [worker-1.invalid, worker-2.invalid]

auth:
  ssh_user: YOUR_USER
  # The head logs in to the workers. If it cannot by itself, name a key without a passphrase, and Ray copies
  # it to the head:
  # ssh_private_key: ~/.ssh/id_ed25519

auth_mode: token

# Not the whole checkout: Ray would read and hash .venv and runs/, even if they were excluded.
file_mounts:
  ~/raylens-cluster/code/raylens: raylens
  ~/raylens-cluster/code/studies: studies
  ~/raylens-cluster/code/tune_configs: tune_configs
  ~/raylens-cluster/code/cluster: cluster
  ~/raylens-cluster/code/pyproject.toml: pyproject.toml
  ~/raylens-cluster/code/constraints.txt: constraints.txt
  ~/raylens-cluster/code/README.md: README.md
rsync_exclude: [__pycache__]

# On machines without a GPU, put TORCH=cpu before bash to leave out torch's CUDA packages.
setup_commands:
  - bash ~/raylens-cluster/code/cluster/setup.sh

# Autoscaler v1 knows lists of machines, and restarts Ray on a worker that has lost it.
head_start_ray_commands:
  - >-
    . ~/raylens-cluster/code/cluster/env.sh; ulimit -n $(ulimit -Hn); ray stop;
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --node-ip-address=$RAYLENS_NODE_IP
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - >-
    . ~/raylens-cluster/code/cluster/env.sh; ulimit -n $(ulimit -Hn); ray stop;
    python -m raylens.cluster.versions $RAY_HEAD_IP:6379;
    ray start --address=$RAY_HEAD_IP:6379 --node-ip-address=$RAYLENS_NODE_IP
