# The study behind the manual's urban table:  make figures TABLES=urban
name: urban
report:
  title: Urban channels with noisy pilots
  question: What does a model gain by training on the channels of its site?

channels: {file: "3gpp:umi"}
scenario: {antennas: 64, users: 12, rf_chains: 16, snr_db: 30, pilot_snr_db: 20}
seeds: [0, 1, 2]
lr: 1e-2
estimator: {updates: 1500}
budget: {iterations: 4, steps_per_iteration: 2048}
data: {validation_samples: 100, test_samples: 300}
baselines: []
