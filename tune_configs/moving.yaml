name: moving
report:
  title: Users who move
  question: What do a learned tracker and the DQN add, and how does that change with the users' speed?
  lead: learned

scenario: {antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 30, frames: 120}
variants:
  learned:
    sweep: {scenario.speed: [3.5, 7, 14]}
  glancing: # with the further pilot slots that the classical `glance` takes
    tracker: {glance: 2}
  dqn alone: # behind the classical tracker
    estimator: {kind: velocity}
    dqn: {envs: 32}
    budget: {iterations: 2, steps_per_iteration: 184320}
seeds: [0, 1, 2]
tracker: {updates: 500}
dqn: {envs: 16}
budget: {iterations: 3, steps_per_iteration: 15360}
data: {validation_samples: 32, test_samples: 100}

quick:
  scenario: {frames: 30}
  variants:
    learned: {sweep: {scenario.speed: [7, 14]}}
    dqn alone: {budget: {iterations: 2, steps_per_iteration: 7680}}
  seeds: [0]
  tracker: {updates: 60}
  budget: {iterations: 2, steps_per_iteration: 3840}
  data: {validation_samples: 8, test_samples: 16}
