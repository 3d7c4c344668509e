name: size
report:
  title: Rate against the size of the system
  question: How does the rate depend on the numbers of users, RF chains and antennas?

variants:
  users:
    sweep: {scenario.users: [8, 14, 20]}
  rf chains:
    scenario: {users: 16}
    sweep: {scenario.rf_chains: [16, 22, 30]}
  antennas:
    scenario: {users: 16, rf_chains: 16}
    sweep: {scenario.antennas: [32, 64, 256]}
data: {test_samples: 300}

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 3, steps_per_iteration: 4096}

quick:
  variants:
    users:
      sweep: {scenario.users: [8, 16]}
    rf chains:
      sweep: {scenario.rf_chains: [16, 20]}
    antennas:
      sweep: {scenario.antennas: [32, 64]}
  budget: {iterations: 2, steps_per_iteration: 1024}
  dqn: {learning_starts: 256}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
