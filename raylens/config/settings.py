"""The settings of one trial. Each field is explained where it is declared."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from raylens.config.fields import (
    Antennas,
    AnyCase,
    BatchSize,
    Count,
    Layers,
    Number,
    OneOrMany,
    Positive,
    Samples,
    Section,
    Seed,
    Share,
    Steps,
    Weight,
    Whole,
)
from raylens.config.scenario import Mix, Scenario

# The classical parts that may stand in a model.
FITTED_ESTIMATORS = ("shift", "gmm", "lmmse", "profile")  # these cannot work before they are fitted
CLASSICAL_ESTIMATORS = (
    "ep",
    *FITTED_ESTIMATORS,
    "sbl",
    "nomp",
    "shared",
    "wiener",
    "soft",
    "raw",
    "velocity",
)
CLASSICAL_SELECTORS = (
    *("uplink", "waterfilled", "backward", "greedy", "mm", "ia", "ms"),
    *("centre", "best", "pairs", "swap", "exhaustive", "aged"),
)
CLASSICAL_PRECODERS = ("robust", "dual", "rzf", "zf")  # besides `wmmse`, which takes no learned belief


def _one_of(*built_in: str) -> BeforeValidator:
    """The kind of a trainable part: a built-in one in any case, or a user's own as module:name."""

    def checked(value: Any) -> str:
        if str(value).lower() in built_in:
            return value.lower()
        if not re.fullmatch(r"[^\W\d]\w*(\.\w+)*:\w+", str(value)):
            others = f"{', '.join(map(repr, built_in))} or " if built_in else ""
            raise ValueError(f"should be {others}module:name")
        return value

    return BeforeValidator(checked)


class Data(Section):
    """How many channels. Trials share the validation and test channels, so comparisons are paired."""

    train_samples: Annotated[Count, Field(le=10**9)] | None = None
    """A fixed training set of this size; null draws a fresh channel for every episode."""
    validation_samples: Samples = 200
    """Channels, or groups of tracks, on which checkpoints and trials are chosen."""
    test_samples: Annotated[Samples, Field(ge=2)] = 500
    """The same for the reported figures."""
    test_drops: Annotated[Count, Field(ge=2, le=10**5)] = 20
    """In their place, the groups of users to follow over slots, or on tracks that training did not have."""
    seed: Seed = 0
    """Draws the data sets, and splits a file's users."""


class Env(Section):
    """What the agent sees and may do."""

    observation: Annotated[Literal["features", "channel"], AnyCase] = "features"
    """Size-free features of each candidate, or the paper's 3 × M̄_s × K state."""
    cut: Annotated[Literal["leverage", "energy"], AnyCase] = "leverage"
    """How the candidates are ranked; `energy` is the paper's."""
    mask: bool = True
    """Forbid a beam that is already chosen. Without it, a repeat wastes the step and costs the penalty."""
    powers: Annotated[Literal["equal", "water_filled"], AnyCase] = "equal"
    """The user powers behind the features and the greedy finish. Water-filling neglects hopeless users."""
    plan: Annotated[Literal["uplink", "backward"], AnyCase] = "uplink"
    """Under noisy pilots, the selector whose choice the agent sees. `backward` is faster and weaker."""
    hindsight: bool = True
    """Under an error, rewards and the precoder's loss use the true channel. If false, the seen one."""
    skip_idle: bool = False
    """For a mix: an episode with no error forms no belief, and one with no objective or band gets no plan."""


class Reward(Section):
    """What the agent is paid."""

    kind: str = "potential"
    """`potential`: a greedy finish's change in rate; `relative`: in percent. Or `paper`, or module:Class."""
    energy: Weight = 20.0
    """Weight of the beam's norm, over the strongest beam's."""
    sinr: Weight = 0.01
    """Weight of the beam's approximate SINR, before the last step."""
    fairness: Weight = 6.0
    """Weight of the energy brought to poorly served users, in the second half of an episode."""
    sum_rate: Weight = 1.0
    """Weight of the sum-rate at the last step."""
    fairness_threshold: Weight = 0.2
    """δ: a user with less selected energy than this is poorly served."""
    fairness_offset: Positive = 0.1
    """ε in the fairness term's denominator."""
    foresight: Weight = 1.0
    """On tracks, the weight of what a frame teaches the tracker. With 0, only its own rate counts."""
    repeat_penalty: Annotated[float, Number] = -50.0
    """The reward for choosing a beam again."""


class Selector(Section):
    """What chooses the beams."""

    kind: Annotated[str, _one_of("dqn", *CLASSICAL_SELECTORS)] = "dqn"
    """The Q-network, or else a classical selector or your own as module:name, and then no DQN is trained."""


class Network(Section):
    """The Q-network."""

    kind: Annotated[str, _one_of("set", "mobilenet")] = "set"
    """One small MLP shared by the candidates, the paper's MobileNet, or your own as module:name."""
    arguments: dict[str, JsonValue] = {}
    """Keyword arguments for the constructor of your own."""
    width: Annotated[Count, Field(le=8192)] = 48
    """Hidden units."""
    blocks: Layers = 2
    """MobileNet: residual blocks."""
    channels: Annotated[Count, Field(le=2048)] = 8
    """MobileNet: feature maps."""
    head: Annotated[Literal["dense", "pooled"], AnyCase] = "dense"
    """MobileNet: a dense layer over all beams feeds value and advantages, or their mean the value alone."""


class Dqn(Section):
    """The learning rule."""

    gamma: Share = 0.5
    """Discount."""
    batch_size: BatchSize = 64
    """Transitions in an update."""
    buffer_size: Annotated[Count, Field(le=10**8)] = 16_000
    """Transitions kept for replay."""
    steps_per_update: Steps = 32
    """Env steps for each update."""
    learning_starts: Annotated[Whole, Field(le=10**9)] = 1000
    """Env steps before the first update."""
    target_period: Steps = 50
    """Updates between copies to the target network."""
    reward_scale: Positive = 1.0
    """Factor on rewards in the loss."""
    final_lr_share: Share = 0.05
    """The learning rates fall linearly to this share of their first value."""
    double_q: bool = True
    """The online network picks the next action, and the target network values it."""
    dueling: bool = True
    """Q = V + A − mean A."""
    prioritized: bool = True
    """Replay by the size of the TD error, corrected by importance weights."""
    alpha: Share = 0.6
    """Priority exponent."""
    beta: Share = 0.4
    """Importance-weight exponent at the start; it rises to 1."""
    noisy: bool = True
    """Learned Gaussian noise on the heads' weights."""
    noise_scale: Weight = 0.1
    """σ₀ of the noisy layers."""
    epsilon_greedy: bool = True
    """Take a random allowed action with probability ε."""
    epsilon_start: Share = 0.3
    """ε at the first step."""
    epsilon_end: Share = 0.02
    """ε after the decay."""
    epsilon_decay: Share = 0.4
    """The share of the budget over which ε falls."""
    envs: BatchSize = 32
    """Episodes that each env runner plays side by side."""
    fragment: Annotated[Count, Field(le=10**5)] = 8
    """Steps that each of them takes between exchanges of weights."""
    env_runners: Annotated[Whole, Field(le=10**4)] = 0
    """Remote env runners, one CPU each. With 0 the trial samples by itself."""
    on_exact_bands: bool = True
    """If false, the model leaves the beams of an exactly known band to the classical `backward`."""


class Precoder(Section):
    """The precoder and its training."""

    kind: Annotated[str, _one_of("unfolded", "inverse_free", "wmmse", *CLASSICAL_PRECODERS)] = "unfolded"
    """Unfolded WMMSE with exact solves, the paper's `inverse_free` layers, the classical `wmmse`, `robust`,
    `dual`, `rzf` or `zf`, or your own as module:name."""
    arguments: dict[str, JsonValue] = {}
    """Keyword arguments for the constructor of your own."""
    layers: Layers = 5
    """Unfolding depth."""
    start: Annotated[Literal["matched_filter", "rzf"], AnyCase] = "matched_filter"
    """What the inverse-free layers start from."""
    training: Annotated[Literal["joint", "separate"], AnyCase] = "joint"
    """`separate` trains it on `greedy`'s selections, and pays the DQN by plain WMMSE."""
    lr: Positive | None = None
    """Adam's learning rate; null follows the DQN's."""
    batch_size: BatchSize | None = None
    """Channels in a gradient step; null is half the DQN's batch."""
    updates: Annotated[Whole, Field(le=10**6)] = 10
    """Gradient steps in each iteration."""
    belief_effort: Annotated[Count, Field(le=1000)] = 8
    """An estimator of your own takes this many times as many steps, and the built-in belief 5 times more."""
    buffer_size: Samples = 1000
    """The latest selections that it trains on. One on a band of n subcarriers counts √n times."""
    structure: bool = True
    """If false, a belief that hears every beam takes the beams of a planar array for one row."""


class Estimator(Section):
    """What turns noisy pilots into a belief. It takes the batch size under `precoder`."""

    kind: Annotated[str, _one_of("belief", *CLASSICAL_ESTIMATORS)] = "belief"
    """The learned belief, which `inverse_free` and `wmmse` go without, a classical one, or module:name."""
    arguments: dict[str, JsonValue] = {}
    """Keyword arguments for the constructor of your own."""
    updates: Annotated[Whole, Field(le=10**6)] | None = None
    """Gradient steps in each iteration. null is `precoder.belief_effort` × `precoder.updates`, and five times
    that for the built-in belief."""
    lr: Positive | None = 6e-3
    """The built-in belief's learning rate; null follows the precoder's."""


class Tracker(Section):
    """What follows users who move. A network corrects the classical tracker `velocity`."""

    learned: bool | None = None
    """Whether the model has the learned tracker. null gives it one on tracks, if `estimator.kind` is
    `belief`."""
    tuned: bool = True
    """On tracks, `velocity` and `aged` take the settings of `tuned-tracker`. If false, their defaults."""
    glance: Annotated[Whole, Field(le=10**5)] = 0
    """Once in so many frames, the model pays for one more pilot slot, as `glance` does. 0 never does."""
    width: Annotated[Count, Field(le=1024)] = 16
    """The network's hidden units for each user and beam."""
    updates: Annotated[Whole, Field(le=10**6)] = 600
    """Its gradient steps in each iteration."""
    lr: Positive | None = 1e-2
    """Its learning rate; null follows the precoder's."""


class Probing(Section):
    """How the beams of each pilot slot are chosen, under `scenario.pilot_slots`."""

    kind: Annotated[str, _one_of("staged", "variance", "likely", "even")] = "staged"
    """The probing rule: `staged`, `variance`, `likely`, `even`, or your own as module:name."""
    updates: Annotated[Whole, Field(le=10**6)] = 200
    """Under few pilot slots, further gradient steps of the built-in belief in each iteration."""
    lr: Positive = 1e-2
    """Its learning rate there, in place of `estimator.lr`."""


class Budget(Section):
    """How long a trial trains."""

    iterations: Annotated[Count, Field(le=10**5)] = 15
    """Each ends with validation and a checkpoint."""
    steps_per_iteration: Annotated[Count, Field(le=10**8)] = 4096
    """Env steps, rounded up to whole rounds of sampling."""


class Settings(Section):
    """One trial."""

    preset: Annotated[Literal["default", "paper"], AnyCase] = "default"
    """The defaults of everything below."""
    seed: Seed = 0
    """Seeds the networks, the exploration and the order of training channels. A study uses `seeds`."""
    lr: Positive = 3e-3
    """Adam's learning rate."""
    candidates: Antennas | None = None
    """The number of beams that the selector chooses among, M̄_s. null is 3·N_RF under the energy cut, and
    3·N_RF + 8 on tracks. Otherwise it is 2·N_RF + 8, and 8 more where the agent sees `uplink`'s plan."""
    parts: Annotated[list[Annotated[str, _one_of()]], OneOrMany] = []
    """Further learned parts of your own, each a `LearnedPart` as module:name."""
    arguments: dict[str, JsonValue] = {}
    """Values for those parts, which read them as `settings.arguments`."""
    scenario: Scenario = Scenario()
    mix: Mix = Mix()
    data: Data = Data()
    env: Env = Env()
    reward: Reward = Reward()
    selector: Selector = Selector()
    network: Network = Network()
    dqn: Dqn = Dqn()
    precoder: Precoder = Precoder()
    estimator: Estimator = Estimator()
    tracker: Tracker = Tracker()
    probing: Probing = Probing()
    budget: Budget = Budget()

    @property
    def own_networks(self) -> list[str]:
        """The user's own parts that a model needs, as module:name."""
        sections = self.network, self.precoder, self.estimator, self.probing, self.selector
        kinds = [section.kind for section in sections]
        further = [name for name in self.parts if not name.startswith("raylens.migrate.")]
        return [name for name in (*kinds, *further) if ":" in name]

    @property
    def has_dqn(self) -> bool:
        """Whether a Q-network chooses the beams, and so is trained."""
        return self.selector.kind == "dqn"

    @property
    def has_pilot_noise(self) -> bool:
        """Whether any episode's pilots are noisy, or its design is told so."""
        stated = [self.scenario.pilot_snr_db, self.scenario.assumed_pilot_snr_db, *self.mix.pilot_snr_db]
        return any(snr is not None for snr in stated)

    @property
    def has_error(self) -> bool:
        """Whether any episode's channel is known only roughly."""
        return self.scenario.has_error or self.has_pilot_noise or any(self.mix.angular_error)

    @property
    def in_hindsight(self) -> bool:
        """Whether training holds a true channel beside the seen one."""
        return self.env.hindsight and self.has_error

    @property
    def designs_on_beliefs(self) -> bool:
        """Whether training meets errors and heeds them. Two precoders take the channel as it is seen."""
        as_seen = self.precoder.kind in ("inverse_free", "wmmse") and self.estimator.kind == "belief"
        return self.in_hindsight and not as_seen

    @property
    def has_objective(self) -> bool:
        """Whether any episode's objective is not one subcarrier's plain sum-rate. The DQN observes it."""
        mixed = any(self.mix.weights) or any(name != "sum_rate" for name in self.mix.objective)
        return self.scenario.has_objective or mixed or self.most_subcarriers > 1

    @property
    def has_plain_episodes(self) -> bool:
        """Whether any episode is treated as one subcarrier's plain sum-rate."""
        return self.env.skip_idle or not self.has_objective

    @property
    def plainness(self) -> tuple[bool, bool]:
        """A study's best model is sought first among those for exact knowledge and the plain sum-rate."""
        return not self.in_hindsight, not self.has_objective

    @property
    def most_subcarriers(self) -> int:
        return max([self.scenario.subcarriers, *self.mix.subcarriers])

    @property
    def most_users(self) -> int:
        """Of those who are served at once."""
        return min(max([self.scenario.users, *self.mix.users]), self.most_chains)

    @property
    def most_chains(self) -> int:
        spare = self.mix.spare_chains or [self.scenario.rf_chains - self.scenario.users]
        return max(self.scenario.rf_chains, max(self.mix.users or [self.scenario.users]) + max(spare))

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        for name in ("network", "precoder", "estimator"):
            section = getattr(self, name)
            if section.arguments and ":" not in section.kind:
                raise ValueError(
                    f"{name}.arguments are for a module of your own, and {name}.kind is {section.kind}: "
                    "put them into the variant that names yours"
                )
        if self.arguments and not self.parts:
            raise ValueError("arguments are for the parts that `parts` lists, and it lists none")
        if ":" in self.estimator.kind and self.estimator.lr not in (None, Estimator().lr):
            raise ValueError(
                "estimator.lr is the built-in belief's: give your module a learning_rate, or set precoder.lr"
            )
        return self

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        mix = self.mix
        if ":" in self.estimator.kind and not self.env.hindsight:
            raise ValueError("an estimator learns from the true channels, so it needs env.hindsight")
        if self.scenario.moves and (self.env.observation != "features" or not self.env.hindsight):
            raise ValueError(
                "on tracks the beams are chosen before the channel is heard, so the agent can only observe "
                "features and be paid in hindsight: use the default preset and env settings"
            )
        if self.estimator.kind in FITTED_ESTIMATORS and mix.antennas:
            raise ValueError(f"{self.estimator.kind} is fitted to one array, so leave out mix.antennas")
        if self.scenario.users > self.scenario.rf_chains and (mix.users or mix.spare_chains or mix.objective):
            raise ValueError(
                "with more users than RF chains, a mix cannot vary those numbers or the objective"
            )
        if self.candidates is not None and self.candidates < self.most_chains:
            raise ValueError(
                f"{self.candidates} candidates are fewer than the {self.most_chains} RF chains: "
                "raise candidates"
            )
        for antennas in self.mix.antennas or [self.scenario.antennas]:
            self.scenario.check_shape(antennas)
            if antennas < self.most_chains and self.scenario.rows * self.scenario.polarisations > 1:
                raise ValueError(f"{antennas} antennas cannot feed the mix's {self.most_chains} RF chains")
        if (
            self.most_subcarriers > 1
            and max(mix.bandwidth or [self.scenario.bandwidth]) >= 2 * self.scenario.carrier
        ):
            raise ValueError("every bandwidth must be less than twice the carrier; both are in Hz")
        dqn = self.dqn
        least = max(dqn.batch_size, dqn.envs * (dqn.fragment + 1))
        if dqn.buffer_size < least:
            raise ValueError(f"dqn.buffer_size must be at least {least}, to hold a batch and a fragment")
        return self
