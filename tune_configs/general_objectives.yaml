# Fine-tunes the shipped model into three specialists: for the other objectives, for those under errors, and for bands.
name: general_objectives
report:
  title: One model for every objective
  question: Can one selector serve weighted sum-rate, max-min and proportional fairness at every size?

start_from: shipped
scenario: {source: generated, objective: max_min}
mix:
  objective: [sum_rate, max_min, max_min, proportional_fair]
  weights: [0.3, 0.5, 1]
  antennas: [32, 32, 64, 64, 128, 256]
  users: [4, 8, 12, 16, 20]
  spare_chains: [0, 0, 0, 2, 4]
  snr_db: [10, 20, 20, 30, 30, 40]
  cluster_spread: [0, 0, 0, 0.01, 0.03, 0.08]
  blockage: [0, 0, 0, 0.3]
  shadowing_db: [0, 0, 0, 4]
variants:
  exact: {}
  under_error:
    scenario: {angular_error: 0.04}
    mix:
      angular_error: [0, 0, 0.02, 0.04, 0.08]
      pilot_snr_db: [null, null, 20, 25, 30, 40]
    precoder: {updates: 0} # the belief stays that of the sum-rate's model
    budget: {steps_per_iteration: 8192}
  band:
    scenario: {objective: sum_rate, subcarriers: 8, users: 8, rf_chains: 16}
    mix:
      objective: []
      weights: []
      antennas: [32, 64, 128, 256, 256]
      spare_chains: [0, 0, 2, 4, 8, 8]
      bandwidth: [1e8, 4e8, 1e9, 2e9, 2e9, 4e9]
    budget: {steps_per_iteration: 8192}
    data: {validation_samples: 200}
seeds: [0]
env: {powers: equal} # the objective's own powers take their place
reward: {kind: relative}
dqn: {gamma: 0.2, reward_scale: 1, steps_per_update: 16}
budget: {iterations: 6, steps_per_iteration: 12288}
data: {validation_samples: 400, test_samples: 50}
baselines: []
error_baselines: []

quick:
  estimator: {updates: 20}
  variants:
    under_error: {budget.steps_per_iteration: 1024}
    band: {budget.steps_per_iteration: 1024, data.validation_samples: 24}
  budget: {iterations: 2, steps_per_iteration: 1024}
  data: {validation_samples: 24}
