name: lr
report:
  title: Learning rates, for users who move, for noisy pilots and for exact knowledge
  question: Where does learning beat the classical schemes, and at which learning rate?
  lead: moving

variants:
  moving: # the lens hears only as many beams at a time as it has RF chains
    scenario: {antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 30, frames: 120}
    tracker: {updates: 700, lr: null, glance: 2} # its rate follows the swept one, and it glances as its strongest rival does
    dqn: {envs: 8}
    budget: {iterations: 2, steps_per_iteration: 7680}
    data: {validation_samples: 16, test_samples: 60}
    sweep: {lr: [3e-3, 1e-2]}
  pilots: # clustered channels, some without a line of sight, measured with noise
    scenario: {pilot_snr_db: 25, paths: 6, scatter_power: 0.3, cluster_spread: 0.05, blockage: 0.3}
    estimator: {updates: 400, lr: null}
    budget: {iterations: 4, steps_per_iteration: 2048}
    data: {validation_samples: 50, test_samples: 200}
    sweep: {lr: [3e-3, 1e-2]}
  exact: {}
sweep:
  lr: [1e-4, 1e-3, 1e-2]
seeds: [0, 1, 2]
budget: {iterations: 8, steps_per_iteration: 2048}
precoder: {batch_size: 16, updates: 4, buffer_size: 400}
data: {validation_samples: 100, test_samples: 300}
baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf, swap-wmmse]

presets:
  paper:
    variants: {moving: null, pilots: null}
    budget: {iterations: 8, steps_per_iteration: 10240}
    precoder: {lr: null, batch_size: 24, updates: 160, buffer_size: 1000} # the rate follows the swept one
    data: {validation_samples: 200, test_samples: 500}

quick:
  variants:
    moving:
      scenario: {frames: 30}
      tracker: {updates: 40}
      budget: {iterations: 2, steps_per_iteration: 1920}
      data: {validation_samples: 8, test_samples: 16}
    pilots: {estimator.updates: 50, budget.steps_per_iteration: 1024}
  sweep: {lr: [1e-3, 1e-2]}
  budget: {iterations: 4, steps_per_iteration: 1024}
  precoder: {updates: 2}
  data: {validation_samples: 50, test_samples: 200}
  baselines: [fd-wmmse, fd-zf, mm-wmmse, ia-zf, ms-zf]
  error_baselines: [tuned, tuned-robust]
  presets:
    paper:
      variants: {moving: null, pilots: null}
      budget: {iterations: 3, steps_per_iteration: 1280}
      precoder: {updates: 5}
      data: {validation_samples: 32, test_samples: 64}
