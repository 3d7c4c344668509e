name: tracks
sweep: {}
variants:
  exact: {}
  belief:
    scenario:
      pilot_snr_db: 15
      pilot_slots: 2
  tracks:
    scenario:
      pilot_snr_db: 20
      frames: 6
  paper:
    preset: paper
  dqn_alone:
    scenario:
      pilot_snr_db: 20
      frames: 6
    estimator:
      kind: velocity
  own_estimator:
    scenario:
      pilot_snr_db: 15
    estimator:
      kind: stored_parts:Gate
seeds:
- 0
tests: {}
sites: {}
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
track_baselines:
- velocity-aged-robust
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
lr: 0.01
estimator:
  updates: 3
probing:
  updates: 2
tracker:
  updates: 3
scenario:
  antennas: 8
  users: 2
  rf_chains: 3
  snr_db: 20
network:
  width: 8
  channels: 2
  blocks: 1
precoder:
  layers: 2
  updates: 2
  buffer_size: 16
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
  format_version: 4
  command: 'raylens sweep tracks.yaml --set scenario.antennas=8 scenario.users=2 scenario.rf_chains=3
    scenario.snr_db=20 network.width=8 network.channels=2 network.blocks=1 precoder.layers=2
    precoder.updates=2 dqn.envs=4 dqn.batch_size=16 dqn.buffer_size=48 dqn.learning_starts=32
    precoder.buffer_size=16 budget.steps_per_iteration=64 budget.iterations=2 data.validation_samples=8
    data.test_samples=12 ''baselines=[mm-zf]'' ''seeds=[0]'' wandb.mode=disabled variants.paper.preset=paper
    ''variants.dqn_alone={scenario.pilot_snr_db: 20, scenario.frames: 6, estimator.kind:
    velocity}'' ''variants.own_estimator={scenario.pilot_snr_db: 15, estimator.kind:
    ''"''"''stored_parts:Gate''"''"''}'' --out finished'
  git:
    commit: a12de6b5fe60b5d4e58e1863663e11d3bc37a4e9
    dirty: true
  given: d60c4712520c93e2
  channels: null
  decoded: null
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
