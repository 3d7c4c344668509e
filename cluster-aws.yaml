# The cluster on AWS. NOT RUN: this file is only checked against Ray's schema. It needs boto3 and your AWS
# credentials, and the machines cost money until `ray down cluster-aws.yaml`. See docs/cluster.md.
cluster_name: raylens-aws
max_workers: 4
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

# In both places, name an Ubuntu 24.04 image of the region. Ray gives workers no IAM profile, so they could not
# reach S3 storage; docs/cluster.md says what the two profiles must allow.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it only drives the study and keeps the results
    node_config:
      InstanceType: m6i.xlarge
      IamInstanceProfile: {Name: YOUR_HEAD_PROFILE}
      ImageId: YOUR_UBUNTU_AMI
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}]
  worker:
    min_workers: 0
    max_workers: 4
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      IamInstanceProfile: {Name: YOUR_WORKER_PROFILE}
      ImageId: YOUR_UBUNTU_AMI
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 40}}]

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

# These replace Ray's defaults, which install a nightly Ray and open the dashboard to the network.
setup_commands:
  - cloud-init status --wait; sudo apt-get update -qq && sudo apt-get install -y -qq python3-venv
  - TORCH=cpu bash ~/raylens-cluster/code/cluster/setup.sh  # these machines have no GPU
head_setup_commands:
  - ~/raylens-cluster/venv/bin/pip install --quiet --constraint ~/raylens-cluster/code/constraints.txt boto3

head_start_ray_commands:
  - >-
    . ~/raylens-cluster/code/cluster/env.sh; ulimit -n $(ulimit -Hn); ray stop;
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - >-
    . ~/raylens-cluster/code/cluster/env.sh; ulimit -n $(ulimit -Hn); ray stop;
    python -m raylens.cluster.versions $RAY_HEAD_IP:6379;
    ray start --address=$RAY_HEAD_IP:6379
