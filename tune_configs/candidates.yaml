name: candidates
report:
  title: The number of candidate beams
  question: How do rate, convergence and cost depend on the number of candidate beams?
  figures: [cost]

sweep:
  candidates: [20, 30, 48, 80]
data: {test_samples: 300}

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 4, steps_per_iteration: 4096}

quick:
  sweep: {candidates: [24, 48]}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
