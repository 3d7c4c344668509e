name: lr
report:
  title: Learning rates, with noisy pilots, exact knowledge and an angular error
  question: Where does learning beat the classical schemes, and at which learning rate?
  lead: pilots

variants:
  pilots: # clustered channels, some without a line of sight, measured with noise
    scenario: {pilot_snr_db: 25, paths: 6, scatter_power: 0.3, cluster_spread: 0.05, blockage: 0.3}
    estimator: {updates: 250, lr: null} # the belief's rate follows the swept one
    sweep: {lr: [1e-3, 3e-3, 1e-2]}
  exact: {}
  angular_error: {scenario.angular_error: 0.04}
sweep:
  lr: [1e-4, 1e-3, 1e-2]
seeds: [0, 1, 2]
budget: {iterations: 8, steps_per_iteration: 2048}
precoder: {batch_size: 16, updates: 4, buffer_size: 400}
data: {validation_samples: 100}
baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf, swap-wmmse]

presets:
  paper:
    variants: {pilots: null, angular_error: null}
    budget: {iterations: 8, steps_per_iteration: 10240}
    precoder: {lr: null, batch_size: 24, updates: 160, buffer_size: 1000} # the rate follows the swept one
    data: {validation_samples: 200}

quick:
  variants: {pilots: {estimator.updates: 50}}
  sweep: {lr: [1e-3, 1e-2]}
  budget: {iterations: 4, steps_per_iteration: 1024}
  precoder: {updates: 2}
  data: {validation_samples: 50, test_samples: 200}
  baselines: [fd-wmmse, fd-zf, mm-wmmse, ia-zf, ms-zf]
  error_baselines: [tuned, tuned-robust]
  presets:
    paper:
      budget: {iterations: 3, steps_per_iteration: 1280}
      precoder: {updates: 5}
      data: {validation_samples: 32, test_samples: 64}
