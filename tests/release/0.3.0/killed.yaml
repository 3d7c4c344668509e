variants:
  exact: {}
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  few_pilots: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2}
  own_parts:
    scenario.pilot_snr_db: 15
    network.kind: stored_parts:Attention
    precoder.kind: stored_parts:Powers
    estimator.kind: stored_parts:Gate
lr: 1e-2
precoder.belief_effort: 1
probing.updates: 2
error_baselines: [nomp-greedy-robust]
