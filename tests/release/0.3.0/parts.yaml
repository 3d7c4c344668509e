variants:
  exact: {}
  paper: {preset: paper}
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  structure: {scenario.pilot_snr_db: 15, scenario.subcarriers: 3, scenario.rows: 2}
  few_pilots: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2}
  objective: {scenario.users: 5, scenario.schedule: true, scenario.weights: 0.5}
  own_q_network: {network.kind: "stored_parts:Attention"}
  own_precoder: {precoder.kind: "stored_parts:Powers"}
  own_estimator: {scenario.pilot_snr_db: 15, estimator.kind: "stored_parts:Gate"}
  own_probing: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2, probing.kind: "stored_parts:loudest"}
lr: 1e-2
precoder.belief_effort: 3
probing.updates: 6
error_baselines: [nomp-greedy-robust]
