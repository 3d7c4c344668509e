name: train
sweep: {}
variants: {}
seeds:
- 0
tests: {}
cross_test: false
refine: false
baselines:
- mm-zf
cache: true
storage: null
channels:
  file: site.txt
  axes: null
  variable: null
  keep_scale: false
search:
  space: {}
  trials: 20
  grace: 2
resources:
  cpus_per_trial: null
  gpus_per_trial: 0.0
  cpus: null
  retries: 3
wandb:
  mode: disabled
  project: raylens
  entity: null
report:
  question: ''
  figures: []
scenario:
  antennas: 8
  users: 2
  rf_chains: 3
  snr_db: 20.0
  source: auto
  paths: 3
  scatter_power: 0.1
  sector: 1.0
  echo_spread: 1.0
  fading: true
  angular_error: 0.0
network:
  kind: set
  width: 8
  blocks: 1
  channels: 2
precoder:
  kind: wmmse
  layers: 2
  training: joint
  lr: null
  batch_size: null
  updates: 2
  buffer_size: 16
dqn:
  gamma: 0.5
  batch_size: 16
  buffer_size: 48
  steps_per_update: 32
  learning_starts: 32
  target_period: 50
  reward_scale: 1.0
  final_lr_share: 0.05
  double_q: true
  dueling: true
  prioritized: true
  alpha: 0.6
  beta: 0.4
  noisy: true
  noise_scale: 0.1
  epsilon_greedy: true
  epsilon_start: 0.3
  epsilon_end: 0.02
  epsilon_decay: 0.4
  envs: 4
  fragment: 8
  env_runners: 0
budget:
  iterations: 2
  steps_per_iteration: 64
data:
  train_samples: null
  validation_samples: 8
  test_samples: 12
  seed: 0
preset: default
lr: 0.003
candidates: null
mix:
  antennas: []
  users: []
  spare_chains: []
  snr_db: []
  paths: []
  scatter_power: []
  sector: []
  echo_spread: []
  fading: []
env:
  observation: features
  cut: leverage
  mask: true
reward:
  kind: potential
  energy: 20.0
  sinr: 0.01
  fairness: 6.0
  sum_rate: 1.0
  fairness_threshold: 0.2
  fairness_offset: 0.1
  repeat_penalty: -50.0
record:
  format_version: 1
  command: raylens train --channels site.txt --set scenario.antennas=8 scenario.users=2
    scenario.rf_chains=3 scenario.snr_db=20 network.width=8 network.channels=2 network.blocks=1
    precoder.layers=2 precoder.updates=2 dqn.envs=4 dqn.batch_size=16 dqn.buffer_size=48
    dqn.learning_starts=32 precoder.buffer_size=16 budget.steps_per_iteration=64 budget.iterations=2
    data.validation_samples=8 data.test_samples=12 'baselines=[mm-zf]' 'seeds=[0]'
    wandb.mode=disabled precoder.kind=wmmse --out path_list
  channels: b2dfa311536a5940
  versions:
    raylens: 0.1.0
    python: 3.11.7
    ray: 2.61.0
    torch: 2.13.0+cpu
    numpy: 2.4.6
    numba: 0.68.1
    gymnasium: 1.2.2
    wandb: 0.31.0
