variants:
  exact: {}
  belief: {scenario.pilot_snr_db: 15, scenario.pilot_slots: 2}
  tracks: {scenario.pilot_snr_db: 20, scenario.frames: 6}
lr: 1e-2
estimator.updates: 3
probing.updates: 2
tracker.updates: 3
error_baselines: [nomp-greedy-robust]
track_baselines: [velocity-aged-robust]
