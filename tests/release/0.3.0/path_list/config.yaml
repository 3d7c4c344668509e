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
error_baselines:
- nomp-greedy-robust
scheduling_baselines:
- top-greedy-wmmse
- sus-greedy-wmmse
band_baselines:
- centre-wmmse
start_from: default.safetensors
allow: []
modules: null
cache: true
storage: null
channels:
  file: site.txt
  estimates: null
  axes: null
  variable: null
  keep_scale: false
  array: null
  user_antenna: null
  carrier: null
  subcarriers: null
  bandwidth: null
  wideband: null
search:
  space: {}
  trials: 20
  grace: 2
  concurrency: 4
resources:
  cpus_per_trial: null
  gpus_per_trial: 0.0
  cpus: null
  retries: 3
  checkpoint_seconds: 60.0
wandb:
  mode: disabled
  project: raylens
  entity: null
report:
  title: ''
  question: ''
  figures: []
  lead: null
  margin: 0.5
scenario:
  antennas: 8
  rows: 1
  polarisations: 1
  users: 2
  rf_chains: 3
  snr_db: 20.0
  source: auto
  paths: 3
  scatter_power: 0.1
  sector: 1.0
  echo_spread: 1.0
  fading: true
  cluster_spread: 0.0
  blockage: 0.0
  shadowing_db: 0.0
  angular_error: 0.0
  pilot_snr_db: 20.0
  pilot_slots: 2
  coherence_symbols: null
  assumed_angular_error: null
  assumed_pilot_snr_db: null
  objective: sum_rate
  weights: 0.0
  schedule: false
  slots: 1
  slot_correlation: 0.9
  subcarriers: 1
  bandwidth: 2000000000.0
  carrier: 28000000000.0
  delay_spread: 2.0e-08
network:
  kind: set
  width: 8
  blocks: 1
  channels: 2
  head: dense
precoder:
  kind: unfolded
  layers: 2
  start: matched_filter
  training: joint
  lr: null
  batch_size: null
  updates: 2
  belief_effort: 8
  buffer_size: 16
  structure: true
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
  on_exact_bands: true
budget:
  iterations: 2
  steps_per_iteration: 64
data:
  train_samples: null
  validation_samples: 8
  test_samples: 12
  test_drops: 20
  seed: 0
probing:
  kind: staged
  updates: 6
  lr: 0.01
env:
  observation: features
  cut: leverage
  mask: true
  powers: equal
  hindsight: true
  skip_idle: false
preset: default
preset_version: 2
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
  cluster_spread: []
  blockage: []
  shadowing_db: []
  angular_error: []
  pilot_snr_db: []
  objective: []
  weights: []
  bandwidth: []
  subcarriers: []
  delay_spread: []
  rows: []
  polarisations: []
  pilot_slots: []
reward:
  kind: potential
  energy: 20.0
  sinr: 0.01
  fairness: 6.0
  sum_rate: 1.0
  fairness_threshold: 0.2
  fairness_offset: 0.1
  repeat_penalty: -50.0
estimator:
  kind: belief
record:
  format_version: 3
  command: raylens train --channels site.txt --set scenario.antennas=8 scenario.users=2
    scenario.rf_chains=3 scenario.snr_db=20 network.width=8 network.channels=2 network.blocks=1
    precoder.layers=2 precoder.updates=2 dqn.envs=4 dqn.batch_size=16 dqn.buffer_size=48
    dqn.learning_starts=32 precoder.buffer_size=16 budget.steps_per_iteration=64 budget.iterations=2
    data.validation_samples=8 data.test_samples=12 'baselines=[mm-zf]' 'seeds=[0]'
    wandb.mode=disabled start_from=default.safetensors scenario.pilot_snr_db=20 scenario.pilot_slots=2
    probing.updates=6 'error_baselines=[nomp-greedy-robust]' --out path_list
  git: null
  given: ea1c09026e02bdf9
  channels: 19a570b92bd426d9
  versions:
    raylens: 0.3.0
    python: 3.11.7
    ray: 2.61.0
    torch: 2.13.0+cpu
    numpy: 2.4.6
    numba: 0.68.1
    gymnasium: 1.2.2
    wandb: 0.31.0
