# The study behind the README's urban table:  make figures TABLES=urban
name: urban
report:
  title: Urban channels with noisy pilots
  question: What does a model gain by training on the channels of its site?

channels: {file: "3gpp:umi"}
scenario: {antennas: 64, users: 12, rf_chains: 16, snr_db: 30, pilot_snr_db: 20}
seeds: [0, 1, 2]
lr: 1e-2
budget: {iterations: 10, steps_per_iteration: 1024}
data: {validation_samples: 200, test_samples: 500}
baselines: []
