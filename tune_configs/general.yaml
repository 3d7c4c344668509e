# Rebuilds the model that comes with raylens:  make model
# One Q-network, one belief and one precoder meet every kind of problem, on generated channels alone.
name: general
report:
  title: One model for every problem
  question: Can one model serve every size, array, band, error and objective?

scenario: {source: generated}
mix: # each episode draws one value from every list, so a value that is repeated is more likely
  antennas: [24, 32, 32, 48, 64, 64, 64, 128, 256, 256]
  users: [4, 8, 8, 12, 12, 16, 20, 20, 24]
  spare_chains: [0, 0, 0, 0, 1, 2, 4, 4, 8]
  snr_db: [5, 10, 15, 20, 20, 25, 30, 30, 35, 40, 40, 50]
  paths: [1, 3, 3, 3, 6, 9, 12]
  scatter_power: [0.03, 0.1, 0.1, 0.3]
  sector: [1, 1, 1, 0.8, 0.5, 0.25]
  echo_spread: [1, 1, 0.3, 0.3, 0.15, 0.05]
  fading: [true, true, false]
  cluster_spread: [0, 0, 0, 0.01, 0.02, 0.04, 0.08]
  blockage: [0, 0, 0, 0, 0.3, 0.7]
  shadowing_db: [0, 0, 0, 4]
  angular_error: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.01, 0.02, 0.04, 0.04, 0.08]
  pilot_snr_db: [null, null, null, null, null, null, null, null, null, null, null, null, null, null,
                 10, 15, 15, 20, 20, 25, 30, 30, 35, 45]
  pilot_slots: [null, null, null, null, null, null, null, null, 2, 3, 4]
  objective: [sum_rate, sum_rate, sum_rate, sum_rate, sum_rate, sum_rate, sum_rate, sum_rate, sum_rate,
              sum_rate, sum_rate, sum_rate, sum_rate, max_min, max_min, proportional_fair]
  weights: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.5, 1]
  subcarriers: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
                4, 8, 8, 16, 32]
  bandwidth: [2e7, 1e8, 1e8, 4e8, 1e9, 2e9, 4e9]
  delay_spread: [2e-9, 1e-8, 2e-8, 5e-8]
  rows: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 4, 8, 16]
  polarisations: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2]
seeds: [0]
env: {powers: water_filled, skip_idle: true}
network: {width: 36}
reward: {kind: relative}
dqn: {gamma: 0.2, reward_scale: 2, buffer_size: 48000, epsilon_start: 0.2, on_exact_bands: false}
precoder: {lr: 6e-3, updates: 40, buffer_size: 2500}
estimator: {updates: 2500}
probing: {updates: 1000, lr: 6e-3}
budget: {iterations: 6, steps_per_iteration: 32768}
data: {validation_samples: 1000}
baselines: []
error_baselines: []

quick:
  precoder: {updates: 1}
  estimator: {updates: 2}
  probing: {updates: 2}
  budget: {iterations: 2, steps_per_iteration: 1024}
  data: {validation_samples: 24, test_samples: 100}
