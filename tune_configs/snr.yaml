name: snr
report:
  title: Rate against SNR
  question: How does the rate of every scheme depend on the SNR?

sweep:
  scenario.snr_db: [10, 20, 30, 45]
data: {test_samples: 300}
baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf, swap-wmmse]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 4, steps_per_iteration: 4096}

quick:
  sweep: {scenario.snr_db: [20, 40]}
  baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf]
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
