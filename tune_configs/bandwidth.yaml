name: bandwidth
report:
  title: One set of beams for the whole band
  question: How much rate does squint cost as the band widens, and how much does choosing for all of it win back?
  figures: [squint]

scenario: {antennas: 256, users: 8, rf_chains: 16, snr_db: 30, subcarriers: 16}
sweep:
  scenario.bandwidth: [1e8, 1e9, 2e9, 4e9]
data: {validation_samples: 50, test_samples: 100}
baselines: [backward-wmmse, swap-wmmse]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    reward: {kind: relative}
    dqn: {gamma: 0.2}
    budget: {iterations: 3, steps_per_iteration: 3072}

quick:
  scenario: {subcarriers: 8}
  sweep: {scenario.bandwidth: [1e8, 2e9]}
  budget: {iterations: 2, steps_per_iteration: 1024}
  dqn: {learning_starts: 256}
  data: {validation_samples: 16, test_samples: 30}
