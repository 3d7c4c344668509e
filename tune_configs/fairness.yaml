name: fairness
report:
  title: What fairness costs
  question: How much sum-rate does serving every user cost, within one slot and over many?
  figures: [objectives, throughput]

# A crowded array, where the sum-rate gains by switching users off.
scenario: {antennas: 64, users: 16, rf_chains: 16, snr_db: 30}
variants:
  sum-rate: {}
  proportional fair: {scenario.objective: proportional_fair}
  max-min: {scenario.objective: max_min}
  # More users than RF chains. Each slot's weights are 1 / the user's mean rate so far.
  fair over time:
    scenario: {users: 32, rf_chains: 12, schedule: true, slots: 100, objective: proportional_fair}
data: {validation_samples: 100, test_samples: 300, test_drops: 10}
baselines: [backward-wmmse, swap-wmmse]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    reward: {kind: relative}
    dqn: {gamma: 0.2}
    budget: {iterations: 4, steps_per_iteration: 3072}

quick:
  variants:
    fair over time: {scenario.slots: 20}
  budget: {iterations: 2, steps_per_iteration: 1024}
  dqn: {learning_starts: 256}
  data: {validation_samples: 24, test_samples: 60, test_drops: 3}
  presets:
    paper:
      precoder: {updates: 3}
