name: mismatch_transfer
report:
  title: Testing in another setting than training's
  question: How much does a model lose in a setting that it was not trained in?
  figures: [matrix, sites]

# Every model is tested in every variant's scenario. "from file" is left out unless --channels is given.
cross_test: true
scenario: {source: generated}
# Two generated sites. For your own, give one channels.file in place of these settings.
sites:
  open: {paths: 2, scatter_power: 0.03}
  dense: {paths: 6, scatter_power: 0.2, cluster_spread: 0.02, echo_spread: 0.3, sector: 0.5, blockage: 0.3}
variants:
  base: {}
  64 antennas: {scenario.antennas: 64}
  12 users: {scenario.users: 12}
  26 rf chains: {scenario.rf_chains: 26}
  20 db: {scenario.snr_db: 20}
  8 echoes: {scenario.paths: 8} # scattered paths; the label is released, so it stays
  2% error: {scenario.angular_error: 0.02}
  8% error: {scenario.angular_error: 0.08}
  # The models above meet this scenario with the wrong error in mind.
  8% taken for 2%: {scenario: {angular_error: 0.08, assumed_angular_error: 0.02}}
  from file: {scenario.source: file}
  # 3GPP's cases of generalisation. These models are tested at the two sites only.
  open:
    scenario: &at_a_site {source: open, antennas: 64, users: 8, rf_chains: 8, snr_db: 30, pilot_snr_db: 20}
  dense: {scenario: {<<: *at_a_site, source: dense}}
  both sites: {scenario: *at_a_site, mix.source: [open, dense]}
  open to dense: {scenario.source: dense, fine_tune: {variant: open, users: [32, 128, 512]}}
data: {test_samples: 300}
baselines: [pdd]
error_baselines: [tuned, tuned-robust]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 4, steps_per_iteration: 4096}

quick:
  variants:
    12 users: null
    26 rf chains: null
    8 echoes: null
    8% error: null
    open: &small {scenario: {antennas: 16, users: 4, rf_chains: 4}, estimator.updates: 40}
    dense: *small
    both sites: *small
    open to dense: {fine_tune.users: [16, 64]}
  precoder: {updates: 4}
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
