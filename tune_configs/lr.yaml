name: lr
report:
  title: Learning rates, with exact and with rough channel knowledge
  question: How do the DQN and the precoder converge, by learning rate, with and without an error in the channel?
  lead: angular_error

variants:
  exact: {}
  angular_error: {scenario.angular_error: 0.04}
sweep:
  lr: [1e-4, 1e-3, 1e-2]
seeds: [0, 1, 2]
budget: {iterations: 6, steps_per_iteration: 4096}
precoder: {batch_size: 16, updates: 5, buffer_size: 400}
data: {validation_samples: 100}
baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf, swap-wmmse]

presets:
  paper:
    variants: {angular_error: null}
    budget: {iterations: 8, steps_per_iteration: 10240}
    precoder: {lr: null, batch_size: 24, updates: 160, buffer_size: 1000} # the rate follows the swept one
    data: {validation_samples: 200}

quick:
  sweep: {lr: [1e-3, 1e-2]}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 200}
  baselines: [fd-wmmse, fd-zf, mm-wmmse, ia-zf, ms-zf]
  error_baselines: [tuned, tuned-robust]
  presets:
    paper:
      budget: {iterations: 3, steps_per_iteration: 1280}
      precoder: {updates: 5}
      data: {validation_samples: 32, test_samples: 64}
