name: search
report:
  title: A search for hyperparameters
  question: Which hyperparameters train the best model?
  figures: [search]

# A crowded array at a moderate SNR, where hyperparameters matter more than at the default size.
scenario: {antennas: 64, users: 12, rf_chains: 12, snr_db: 25}
search:
  trials: 16
  grace: 2
  space:
    lr: {low: 3e-4, high: 3e-2, log: true}
    dqn.gamma: {low: 0.0, high: 0.95}
    dqn.batch_size: {choices: [32, 64, 128]}
    dqn.target_period: {low: 5, high: 200, log: true}
    network.width: {choices: [24, 48]}
budget: {iterations: 6, steps_per_iteration: 2048}
baselines: [swap-wmmse]

# The paper preset is searched at the paper's size, over what the paper leaves open.
presets:
  paper:
    scenario: {antennas: 256, users: 20, rf_chains: 20, snr_db: 40}
    search:
      trials: 20
      space:
        lr: {low: 2e-3, high: 1.5e-2, log: true}
        dqn.gamma: null
        dqn.batch_size: null
        network.width: null
        dqn.target_period: {low: 3, high: 30, log: true}
        dqn.reward_scale: {low: 0.02, high: 0.2, log: true}
        reward.energy: {low: 3.0, high: 12.0, log: true}
        reward.sum_rate: {low: 0.05, high: 0.6, log: true}
        reward.fairness_threshold: {low: 0.04, high: 0.15, log: true}
        network.channels: {choices: [8, 16]}
    budget: {iterations: 4, steps_per_iteration: 10240}
    data: {test_samples: 300}
    baselines: [pdd]

quick:
  search: {trials: 6, grace: 1}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
