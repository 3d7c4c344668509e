variants:
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  scheduling: {scenario.users: 5, scenario.schedule: true, scenario.weights: 0.5}
  band: {scenario.subcarriers: 3}
lr: 1e-2
precoder.belief_effort: 1
error_baselines: [nomp-greedy-robust]
