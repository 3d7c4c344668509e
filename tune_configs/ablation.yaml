name: ablation
report:
  title: What each part contributes
  question: What does each DQN feature, each reward term, joint training and the unfolding's depth contribute?
  figures: [ablation]

# A crowded array at a moderate SNR: at the default size every variant is within 0.1% of search.
scenario: {antennas: 64, users: 12, rf_chains: 12, snr_db: 25}
variants:
  full: {}
  no double q: {dqn.double_q: false}
  no dueling: {dqn.dueling: false}
  no priorities: {dqn.prioritized: false}
  no noisy layers: {dqn.noisy: false}
  no epsilon: {dqn.epsilon_greedy: false}
  separate training: {precoder.training: separate}
  plain wmmse: {precoder.kind: wmmse}
  2 layers: {precoder.layers: 2}
  8 layers: {precoder.layers: 8}
  paper reward: {reward.kind: paper, dqn.reward_scale: 0.05}
  no energy term: {reward: {kind: paper, energy: 0}, dqn.reward_scale: 0.05}
  no sinr term: {reward: {kind: paper, sinr: 0}, dqn.reward_scale: 0.05}
  no fairness term: {reward: {kind: paper, fairness: 0}, dqn.reward_scale: 0.05}
  no rate term: {reward: {kind: paper, sum_rate: 0}, dqn.reward_scale: 0.05}
baselines: [swap-wmmse]

presets:
  default: # the paper preset keeps its own rate and its full budget
    lr: 1e-2
    budget: {iterations: 4, steps_per_iteration: 3072}
  paper:
    variants: {paper reward: null, no sinr term: null} # both are "full"

quick:
  variants:
    no dueling: null
    no priorities: null
    no noisy layers: null
    no epsilon: null
    plain wmmse: null
    8 layers: null
    no energy term: null
    no sinr term: null
    no rate term: null
  budget: {iterations: 2, steps_per_iteration: 2048}
  data: {validation_samples: 50, test_samples: 100}
  presets:
    paper:
      budget: {iterations: 2, steps_per_iteration: 768}
      precoder: {updates: 3}
      data: {validation_samples: 16, test_samples: 32}
