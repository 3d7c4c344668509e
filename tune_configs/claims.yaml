# The paper's networks, trained in full wherever one of its claims needs more than paper.yaml has.
# `raylens compare runs/claims runs/paper` then gives the loss from training in another setting.
name: claims
report:
  title: The paper's networks in the settings of its claims
  question: Do the paper's claims hold when its networks are trained in each setting?

preset: paper
variants:
  lower rate: {lr: 5e-4}
  45 db: {scenario.snr_db: 45}
  64 antennas: {scenario.antennas: 64}
  16 users: {scenario: {users: 16, rf_chains: 16}}
  30 rf chains: {scenario: {users: 16, rf_chains: 30}}
data: {validation_samples: 100, test_samples: 300}

quick:
  variants: {lower rate: null, 64 antennas: null, 30 rf chains: null}
  budget: {iterations: 2, steps_per_iteration: 768}
  precoder: {updates: 3}
  data: {validation_samples: 16, test_samples: 32}
