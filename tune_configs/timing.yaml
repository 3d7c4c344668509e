name: timing
report:
  title: Time to train and to design
  question: How do training time and the time per design grow with the size of the system?
  figures: [timing]

variants:
  8 users: {scenario: {users: 8, rf_chains: 8}}
  16 users: {scenario: {users: 16, rf_chains: 16}}
  24 users: {scenario: {users: 24, rf_chains: 24}}
  32 users: {scenario: {users: 32, rf_chains: 32}}
data: {test_samples: 100}
refine: true
baselines: [fd-wmmse, fd-zf, pdd, mm-wmmse, ia-zf, ms-zf, swap-wmmse]
cache: false # times are measured afresh

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 2, steps_per_iteration: 4096}

quick:
  variants: {24 users: null, 32 users: null}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
