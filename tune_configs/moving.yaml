name: moving
report:
  title: Users who move
  question: What do a learned tracker and the DQN add, and how does that change with the users' speed?
  lead: learned

scenario: {antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 30, frames: 120}
variants:
  learned:
    sweep: {scenario.speed: [3.5, 7, 14]}
    tracker: {updates: 350}
    dqn: {envs: 16}
    budget: {iterations: 4, steps_per_iteration: 15360}
  dqn alone: # behind the classical tracker
    estimator: {kind: velocity}
    budget: {iterations: 3, steps_per_iteration: 122880}
seeds: [0, 1, 2]
data: {validation_samples: 32, test_samples: 120}

quick:
  scenario: {frames: 30}
  variants:
    learned:
      sweep: {scenario.speed: [7, 14]}
      tracker: {updates: 60}
      budget: {iterations: 2, steps_per_iteration: 3840}
    dqn alone: {budget: {iterations: 2, steps_per_iteration: 7680}}
  seeds: [0]
  data: {validation_samples: 8, test_samples: 16}
