name: robustness
report:
  title: Angular errors and pilot noise
  question: How much rate do an angular error and pilot noise cost, and how much does training with them win back?
  figures: [robustness, fairness]

# The angular error is in units of pi / antennas. Each test has one kind of error, and designs are told its size.
variants:
  exact: {}
  angular_error: {scenario.angular_error: 0.04}
  with errors:
    scenario: {angular_error: 0.04}
    mix:
      angular_error: [0, 0, 0, 0.01, 0.02, 0.04, 0.08]
      pilot_snr_db: [null, null, null, 20, 25, 30, 40]
tests:
  no error: {angular_error: 0}
  error 1%: {angular_error: 0.01}
  error 2%: {angular_error: 0.02}
  error 4%: {angular_error: 0.04}
  error 8%: {angular_error: 0.08}
  pilots 20 db: {angular_error: 0, pilot_snr_db: 20}
  pilots 30 db: {angular_error: 0, pilot_snr_db: 30}
  pilots 40 db: {angular_error: 0, pilot_snr_db: 40}
data: {validation_samples: 60, test_samples: 300}
error_baselines: [tuned, tuned-robust] # add tuned-search for the search, at 0.1 s a channel

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 4, steps_per_iteration: 4096}

quick:
  tests: {error 1%: null, error 2%: null, pilots 40 db: null}
  budget: {iterations: 2, steps_per_iteration: 2048}
  precoder: {updates: 4}
  estimator: {updates: 50}
  data: {validation_samples: 24, test_samples: 60}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
