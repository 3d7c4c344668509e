name: base_station
report:
  title: The whole base station
  question: What does each user get from a planar array, over a band, with noisy pilots and too few RF chains?
  figures: [throughput, robustness]

# Each slot's weights are 1 / the user's mean rate so far, and each subcarrier serves its own users.
scenario:
  antennas: 64
  rows: 8
  users: 20
  rf_chains: 8
  snr_db: 30
  subcarriers: 8
  bandwidth: 1e8
  cluster_spread: 0.03
  blockage: 0.3
  pilot_snr_db: 15
  schedule: true
  objective: proportional_fair
  slots: 40
mix: {pilot_snr_db: [10, 15, 20, 25]} # one model serves every pilot SNR
tests:
  pilots 10 db: {pilot_snr_db: 10}
  pilots 20 db: {pilot_snr_db: 20}
  pilots 25 db: {pilot_snr_db: 25}
data: {validation_samples: 40, test_drops: 30}
baselines: []
# Tuning sees single slots, so with poor pilots it may choose a threshold that never hears some user.
error_baselines: [wiener-greedy-robust, nomp@1.3-backward-robust@3, tuned, tuned-robust]
scheduling_baselines: []
band_baselines: []

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    reward: {kind: relative}
    dqn: {gamma: 0.2}
    estimator: {updates: 500}
    budget: {iterations: 6, steps_per_iteration: 2048}

quick:
  scenario: {slots: 8}
  tests: {pilots 10 db: null, pilots 20 db: null}
  budget: {iterations: 2, steps_per_iteration: 512}
  dqn: {learning_starts: 256}
  estimator: {updates: 20}
  data: {validation_samples: 8, test_drops: 3}
  error_baselines: [wiener-greedy-robust]
