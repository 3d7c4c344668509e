name: train
sweep: {}
variants: {}
seeds:
- 0
tests: {}
sites: {}
cross_test: false
refine: false
baselines:
- mm-zf
error_baselines:
- tuned
- tuned-robust
- tuned-search
scheduling_baselines:
- top-greedy-wmmse
- sus-greedy-wmmse
band_baselines:
- centre-wmmse
track_baselines:
- velocity-aged-robust
- tuned-glance
- tuned-sweep
- tuned-neighbours
start_from: null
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
  interleaved: null
  facing: null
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
  pilot_snr_db: null
  pilot_slots: null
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
  frames: 1
  frame_length: 0.01
  speed: 7.0
  distance: 32.0
  blockage_interval: 1.0
  blockage_duration: 0.2
  scatterer_lifetime: 1.0
network:
  kind: set
  arguments: {}
  width: 8
  blocks: 1
  channels: 2
  head: dense
precoder:
  kind: wmmse
  arguments: {}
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
preset: default
lr: 0.003
candidates: null
parts: []
arguments: {}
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
  speed: []
  source: []
env:
  observation: features
  cut: leverage
  mask: true
  powers: equal
  plan: uplink
  hindsight: true
  skip_idle: false
reward:
  kind: potential
  energy: 20.0
  sinr: 0.01
  fairness: 6.0
  sum_rate: 1.0
  fairness_threshold: 0.2
  fairness_offset: 0.1
  foresight: 1.0
  repeat_penalty: -50.0
selector:
  kind: dqn
estimator:
  kind: belief
  arguments: {}
  updates: null
  lr: 0.006
tracker:
  learned: null
  tuned: true
  glance: 0
  width: 16
  updates: 600
  lr: 0.01
probing:
  kind: staged
  updates: 200
  lr: 0.01
record:
  format_version: 4
  command: raylens train --channels site.txt --set scenario.antennas=8 scenario.users=2
    scenario.rf_chains=3 scenario.snr_db=20 network.width=8 network.channels=2 network.blocks=1
    precoder.layers=2 precoder.updates=2 dqn.envs=4 dqn.batch_size=16 dqn.buffer_size=48
    dqn.learning_starts=32 precoder.buffer_size=16 budget.steps_per_iteration=64 budget.iterations=2
    data.validation_samples=8 data.test_samples=12 'baselines=[mm-zf]' 'seeds=[0]'
    wandb.mode=disabled precoder.kind=wmmse --out path_list
  git:
    commit: a12de6b5fe60b5d4e58e1863663e11d3bc37a4e9
    dirty: true
  given: 490d4f4f617ed954
  channels: 19a570b92bd426d9
  decoded: 3276320422c75894
  sites: {}
  rewards_in_names: true
  versions:
    raylens: 0.4.0
    python: 3.11.7
    ray: 2.61.0
    torch: 2.13.0+cpu
    numpy: 2.4.6
    numba: 0.68.1
    gymnasium: 1.2.2
    wandb: 0.31.0
