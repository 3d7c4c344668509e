# Rebuilds the tracker of the model that comes with raylens:  make model
name: general_tracks
report:
  title: One tracker for every motion
  question: Can one learned tracker serve every size, speed and level of noise?

scenario: {source: generated, antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 30, frames: 96}
mix:
  antennas: [32, 64, 64, 64, 64, 64, 128]
  users: [4, 8, 8, 8, 12]
  spare_chains: [0, 0, 0, 2, 4]
  snr_db: [15, 20, 25, 30, 30, 30, 35, 40]
  pilot_snr_db: [20, 25, 30, 30, 30, 35, 40, null]
  pilot_slots: [null, null, null, null, null, 2]
  speed: [1, 3.5, 7, 7, 7, 10, 14, 20]
  paths: [1, 3, 3, 3, 3, 6]
  cluster_spread: [0, 0, 0, 0, 0, 0.01, 0.03]
  subcarriers: [1, 1, 1, 1, 1, 1, 1, 4]
  bandwidth: [1e8, 4e8]
  rows: [1, 1, 1, 1, 1, 1, 1, 1, 4]
seeds: [0]
selector: {kind: aged}
precoder: {kind: robust}
tracker: {tuned: false, updates: 2500}
budget: {iterations: 6}
data: {validation_samples: 48}
track_baselines: []

quick:
  scenario: {frames: 12}
  tracker: {updates: 4}
  budget: {iterations: 2}
  data: {validation_samples: 4, test_samples: 4}
