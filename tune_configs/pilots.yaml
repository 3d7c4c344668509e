name: pilots
report:
  title: Fewer pilots than beams
  question: How many slots of pilots are worth their time?
  figures: [pilots]

# Eight slots of eight beams hear the whole array. Each slot takes one symbol for each user.
scenario:
  {antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 30, pilot_slots: 3, coherence_symbols: 200,
   cluster_spread: 0.01, blockage: 0.2}
mix: {pilot_slots: [1, 2, 2, 3, 3, 4, 6, 8]} # one model serves every number of slots
tests:
  1 slot: {pilot_slots: 1}
  2 slots: {pilot_slots: 2}
  4 slots: {pilot_slots: 4}
  6 slots: {pilot_slots: 6}
  8 slots: {pilot_slots: 8}
data: {validation_samples: 100, test_samples: 500}
baselines: []
error_baselines: [even-sbl-greedy-robust, sbl-greedy-robust, tuned, tuned-robust]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    reward: {kind: relative}
    dqn: {gamma: 0.2}
    budget: {iterations: 8, steps_per_iteration: 2048}

quick:
  tests: {1 slot: null, 4 slots: null, 6 slots: null}
  budget: {iterations: 2, steps_per_iteration: 1024}
  dqn: {learning_starts: 256}
  estimator: {updates: 20}
  probing: {updates: 10}
  data: {validation_samples: 24, test_samples: 60}
  error_baselines: [even-sbl-greedy-robust, sbl-greedy-robust]
