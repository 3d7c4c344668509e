# The paper's own networks, trained in full at its default setting and tested around it.
name: paper
report:
  title: The paper's own networks
  question: What do the paper's own networks reach, and how do they transfer?
  figures: [robustness, fairness]

preset: paper
variants: # the paper does not say what its precoder starts from
  rzf start: {}
  matched filter start: {precoder.start: matched_filter}
tests:
  20 db: {snr_db: 20}
  30 db: {snr_db: 30}
  45 db: {snr_db: 45}
  64 antennas: {antennas: 64}
  16 users: {users: 16, rf_chains: 16}
  error 4%: {angular_error: 0.04}
data: {validation_samples: 100, test_samples: 300}

quick:
  budget: {iterations: 2, steps_per_iteration: 768}
  precoder: {updates: 3}
  data: {validation_samples: 16, test_samples: 32}
