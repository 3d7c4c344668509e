# Rebuilds the model that comes with raylens:  make model
# It is the best model of each variant in one file. The second takes over when `solve` is told of an error.
name: general
report:
  title: One model for every size, SNR and channel
  question: Can one model serve every size, SNR and kind of channel?

scenario: {source: generated}
mix:
  antennas: [24, 32, 48, 64, 64, 128, 256]
  users: [4, 8, 12, 16, 20, 24]
  spare_chains: [0, 0, 0, 0, 1, 2, 4, 8]
  snr_db: [5, 10, 10, 15, 20, 25, 30, 35, 40, 50]
  paths: [1, 3, 3, 6, 9]
  scatter_power: [0.03, 0.1, 0.1, 0.3]
  sector: [1, 1, 1, 0.8, 0.5, 0.25]
  echo_spread: [1, 1, 0.3, 0.3, 0.05]
  fading: [true, true, false]
  cluster_spread: [0, 0, 0.01, 0.03, 0.08]
  blockage: [0, 0, 0, 0.3, 0.7]
  shadowing_db: [0, 0, 0, 4]
variants:
  exact:
    budget: {steps_per_iteration: 32768}
  under_error:
    scenario: {angular_error: 0.04}
    mix:
      antennas: [32, 64, 64, 128, 256]
      users: [4, 8, 12, 16, 20]
      spare_chains: [0, 0, 0, 2, 4]
      snr_db: [10, 20, 25, 30, 30, 40, 40, 50]
      cluster_spread: [0, 0, 0, 0.01, 0.03, 0.08]
      blockage: [0, 0, 0, 0, 0.3, 0.7]
      angular_error: [0, 0, 0, 0, 0.01, 0.02, 0.04, 0.04, 0.08]
      pilot_snr_db: [null, null, null, 10, 15, 20, 25, 30, 35, 45]
    precoder: {lr: 5e-3, updates: 30, buffer_size: 1200}
    data: {validation_samples: 600}
seeds: [0]
env: {powers: water_filled}
reward: {kind: relative}
dqn: {gamma: 0.2, reward_scale: 2}
precoder: {lr: 1e-2, updates: 20}
budget: {iterations: 8, steps_per_iteration: 16384}
data: {validation_samples: 1200}
baselines: []
error_baselines: []

quick:
  variants:
    exact: {budget.steps_per_iteration: 2048}
    under_error: {precoder.updates: 3, data.validation_samples: 50}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
