name: parts
sweep: {}
variants:
  exact: {}
  paper:
    preset: paper
  belief:
    scenario:
      pilot_snr_db: 15
      angular_error: 0.04
  structure:
    scenario:
      pilot_snr_db: 15
      subcarriers: 3
      rows: 2
  few_pilots:
    scenario:
      pilot_snr_db: 20
      pilot_slots: 2
  objective:
    scenario:
      users: 5
      schedule: true
      weights: 0.5
  own_q_network:
    network:
      kind: stored_parts:Attention
  own_precoder:
    precoder:
      kind: stored_parts:Powers
  own_estimator:
    scenario:
      pilot_snr_db: 15
    estimator:
      kind: stored_parts:Gate
  own_probing:
    scenario:
      pilot_snr_db: 20
      pilot_slots: 2
    probing:
      kind: stored_parts:loudest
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
start_from: null
allow: []
modules: .
cache: true
storage: null
channels:
  file: null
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
lr: 0.01
precoder:
  belief_effort: 3
  layers: 2
  updates: 2
  buffer_size: 16
probing:
  updates: 6
scenario:
  antennas: 8
  users: 2
  rf_chains: 3
  snr_db: 20
network:
  width: 8
  channels: 2
  blocks: 1
dqn:
  envs: 4
  batch_size: 16
  buffer_size: 48
  learning_starts: 32
budget:
  steps_per_iteration: 64
  iterations: 2
data:
  validation_samples: 8
  test_samples: 12
record:
  format_version: 3
  command: raylens sweep parts.yaml --set scenario.antennas=8 scenario.users=2 scenario.rf_chains=3
    scenario.snr_db=20 network.width=8 network.channels=2 network.blocks=1 precoder.layers=2
    precoder.updates=2 dqn.envs=4 dqn.batch_size=16 dqn.buffer_size=48 dqn.learning_starts=32
    precoder.buffer_size=16 budget.steps_per_iteration=64 budget.iterations=2 data.validation_samples=8
    data.test_samples=12 'baselines=[mm-zf]' 'seeds=[0]' wandb.mode=disabled --out
    finished
  git: null
  given: 5c86a13ae94f0a5a
  channels: null
  versions:
    raylens: 0.3.0
    python: 3.11.7
    ray: 2.61.0
    torch: 2.13.0+cpu
    numpy: 2.4.6
    numba: 0.68.1
    gymnasium: 1.2.2
    wandb: 0.31.0
