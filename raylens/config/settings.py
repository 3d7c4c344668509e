"""The settings of one trial. Each field is explained where it is declared."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from raylens.config.migrations import FORMER_BEHAVIOUR, FORMER_BELIEF


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = BeforeValidator(_not_a_switch)
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
OneOrMany = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Count = Annotated[int, Field(ge=1), Number]
Whole = Annotated[int, Field(ge=0), Number]
# Every size has a limit far above real use, so that a slip of the finger is refused by its name.
Antennas = Annotated[Count, Field(le=65_536)]
Users = Annotated[Count, Field(le=4096)]
Paths = Annotated[Whole, Field(le=1000)]
Thousand = Annotated[Count, Field(le=1000)]
HundredThousand = Annotated[Count, Field(le=10**5)]
TenMillion = Annotated[Count, Field(le=10**7)]
Billion = Annotated[Count, Field(le=10**9)]
Objective = Annotated[Literal["sum_rate", "max_min", "proportional_fair"], AnyCase]
Hertz = Annotated[float, Field(ge=1e3, le=1e15), Number]
Spread = Annotated[float, Field(ge=0, le=10), Number]
Seed = Annotated[int, Field(ge=0, lt=2**31), Number]
Positive = Annotated[float, Field(gt=0), Number]
Weight = Annotated[float, Field(ge=0), Number]
Share = Annotated[float, Field(ge=0, le=1), Number]
Decibels = Annotated[float, Field(ge=-40, le=100), Number]


def measure_name(objective: str, weighted: bool) -> str:
    """What an objective's value is, in words. Its unit is always bit/s/Hz."""
    names = {"max_min": "weakest rate", "proportional_fair": "geometric mean rate"}
    return names.get(objective, "weighted sum-rate" if weighted else "sum-rate")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """RLlib's checkpoints pickle settings, and those of an earlier release lack the newer keys."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            self.__dict__.setdefault(name, (FORMER_BEHAVIOUR | FORMER_BELIEF).get(name, field.default))


class Scenario(Section):
    """The system and its channels. Validation and testing use it, and so does training without a `mix`."""

    antennas: Antennas = 256
    """M_s, which is also the number of beams."""
    rows: Antennas = 1
    """Above 1, the antennas form a planar array with this many rows."""
    polarisations: Annotated[Count, Field(le=2)] = 1
    """With 2, half of the antennas have each polarisation."""
    users: Users = 20
    """K."""
    rf_chains: Antennas = 20
    """N_RF, the number of beams to choose."""
    snr_db: Decibels = 40.0
    """Transmit power over noise power."""
    source: Annotated[Literal["auto", "generated", "file"], AnyCase] = "auto"
    """Where channels come from. `auto` is the `--channels` file if there is one."""
    paths: Paths = 3
    """Generated channels: L, the scattered paths beside a user's line of sight."""
    scatter_power: Weight = 0.1
    """Generated channels: a scattered path's mean power over the line of sight's."""
    sector: Annotated[Share, Field(gt=0)] = 1.0
    """Generated channels: the share of all directions in which the users stand."""
    echo_spread: Share = 1.0
    """Generated channels: the share of all directions over which a user's scattered paths spread."""
    fading: bool = True
    """Generated channels: Rayleigh gain on the line of sight, or else unit magnitude."""
    cluster_spread: Share = 0.0
    """Generated channels: above 0, each scattered path is a cluster of rays with this RMS spread in φ."""
    blockage: Share = 0.0
    """Generated channels: the probability that a user's line of sight is blocked."""
    shadowing_db: Annotated[Weight, Field(le=30)] = 0.0
    """Generated channels: the standard deviation of a user's log-normal shadowing."""
    angular_error: Weight = 0.0
    """Δφ / (π/M_s) on the line of sight, for a row of M_s. Designs are scored on the true channel."""
    pilot_snr_db: Decibels | None = None
    """Designs see the channel plus CN(0, 10^(−pilot_snr_db/10)) on every entry; null adds no noise."""
    assumed_angular_error: Weight | None = None
    """The angular error that designs are told of; null is the true one."""
    assumed_pilot_snr_db: Decibels | None = None
    """The pilot SNR that designs are told of; null is the true one, or that measured on `--estimates`."""
    objective: Objective = "sum_rate"
    """What designs maximise, and what the study ranks by."""
    weights: Spread = 0.0
    """Above 0, each user's rate has a log-normal weight, and this is the deviation of its logarithm."""
    schedule: bool = False
    """Allow more users than RF chains. A design then chooses whom to serve."""
    slots: HundredThousand = 1
    """Above 1, a test serves the same users for so many time slots, and scores their mean rates."""
    slot_correlation: Share = 0.9
    """The correlation of the fading from one slot to the next."""
    subcarriers: Annotated[Count, Field(le=16_384)] = 1
    """Above 1, one set of beams serves a band of so many subcarriers, each with its own precoder."""
    bandwidth: Hertz = 2e9
    """In Hz, of that band, where it is rendered from paths."""
    carrier: Hertz = 28e9
    """In Hz, at the band's centre."""
    delay_spread: Annotated[Weight, Field(le=1e-3)] = 2e-8
    """Generated channels: the mean delay of a scattered path behind the line of sight, in seconds."""

    @property
    def fair_over_time(self) -> bool:
        """Whether each slot maximises a sum-rate that is weighted by what the users have had so far."""
        return self.slots > 1 and self.objective == "proportional_fair"

    @property
    def weight_spread(self) -> float:
        """That of one slot's weights. Training for fairness over time draws them too."""
        return 0.5 if self.fair_over_time else self.weights * (self.objective == "sum_rate")

    @property
    def has_objective(self) -> bool:
        """Whether designs aim at anything but the plain sum-rate."""
        return self.objective != "sum_rate" or self.weights > 0

    @property
    def measure(self) -> str:
        return measure_name(self.objective, self.weights > 0)

    @property
    def has_error(self) -> bool:
        """Whether the channel is known only roughly, or designs are told so."""
        pilots = self.pilot_snr_db is not None or self.assumed_pilot_snr_db is not None
        return pilots or bool(self.angular_error or self.assumed_angular_error)

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.rf_chains < self.users and not self.schedule:
            raise ValueError(
                f"{self.rf_chains} RF chains cannot serve {self.users} users: raise rf_chains, or schedule"
            )
        if self.rf_chains < self.users and self.objective != "sum_rate" and not self.fair_over_time:
            raise ValueError(
                f"{self.objective} needs every user served in a slot: raise rf_chains, "
                "or use proportional_fair with slots above 1"
            )
        if self.weights and (self.objective != "sum_rate" or self.slots > 1):
            raise ValueError("weights are for the objective sum_rate in a single slot")
        if self.subcarriers > 1 and self.bandwidth >= 2 * self.carrier:
            raise ValueError("bandwidth must be less than twice the carrier; both are in Hz")
        if self.antennas < self.rf_chains:
            raise ValueError(f"{self.antennas} antennas cannot feed {self.rf_chains} RF chains")
        self.check_shape(self.antennas)
        return self

    def check_shape(self, antennas: int) -> None:
        """Raises ValueError unless so many antennas fill whole columns."""
        if antennas % (self.rows * self.polarisations):
            raise ValueError(
                f"{antennas} antennas do not divide into {self.rows} row(s) "
                f"and {self.polarisations} polarisation(s)"
            )


class Mix(Section):
    """Values that each training episode draws from, in place of the scenario's. Empty changes nothing."""

    antennas: Annotated[list[Antennas], OneOrMany] = []
    """Array sizes. One smaller than the episode's RF chains is raised to that number."""
    users: Annotated[list[Users], OneOrMany] = []
    """Numbers of users."""
    spare_chains: Annotated[list[Annotated[Whole, Field(le=65_536)]], OneOrMany] = []
    """RF chains beyond the number of users."""
    snr_db: Annotated[list[Decibels], OneOrMany] = []
    """SNRs."""
    paths: Annotated[list[Paths], OneOrMany] = []
    """Numbers of scattered paths."""
    scatter_power: Annotated[list[Weight], OneOrMany] = []
    """Powers of a scattered path."""
    sector: Annotated[list[Annotated[Share, Field(gt=0)]], OneOrMany] = []
    """Widths of the users' sector."""
    echo_spread: Annotated[list[Share], OneOrMany] = []
    """Spreads of the scattered paths."""
    fading: Annotated[list[bool], OneOrMany] = []
    """With and without fading."""
    cluster_spread: Annotated[list[Share], OneOrMany] = []
    """Spreads of a cluster."""
    blockage: Annotated[list[Share], OneOrMany] = []
    """Probabilities of a blocked line of sight."""
    shadowing_db: Annotated[list[Annotated[Weight, Field(le=30)]], OneOrMany] = []
    """Deviations of the shadowing."""
    angular_error: Annotated[list[Weight], OneOrMany] = []
    """Angular errors."""
    pilot_snr_db: Annotated[list[Decibels | None], OneOrMany] = []
    """Pilot SNRs; null among them stands for no noise."""
    objective: Annotated[list[Objective], OneOrMany] = []
    """Objectives."""
    weights: Annotated[list[Spread], OneOrMany] = []
    """Deviations of the weights, which count only under `sum_rate`."""
    bandwidth: Annotated[list[Hertz], OneOrMany] = []
    """Bandwidths, which count only with several subcarriers."""
    subcarriers: Annotated[list[Annotated[Count, Field(le=16_384)]], OneOrMany] = []
    """Numbers of subcarriers."""
    delay_spread: Annotated[list[Annotated[Weight, Field(le=1e-3)]], OneOrMany] = []
    """Delay spreads, which count only with several subcarriers."""
    rows: Annotated[list[Antennas], OneOrMany] = []
    """Rows of the array. One that does not divide the episode's antennas is lowered until it does."""
    polarisations: Annotated[list[Annotated[Count, Field(le=2)]], OneOrMany] = []
    """Numbers of polarisations."""


class Data(Section):
    """How many channels. Trials share the validation and test channels, so comparisons are paired."""

    train_samples: Billion | None = None
    """A fixed training set of this size; null draws a fresh channel for every episode."""
    validation_samples: TenMillion = 200
    """Channels on which checkpoints and trials are chosen."""
    test_samples: Annotated[TenMillion, Field(ge=2)] = 500
    """Channels for the reported figures."""
    test_drops: Annotated[HundredThousand, Field(ge=2)] = 20
    """In their place under `scenario.slots`: the groups of users that are followed over time."""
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
    repeat_penalty: Annotated[float, Number] = -50.0
    """The reward for choosing a beam again."""


class Network(Section):
    """The Q-network."""

    kind: Annotated[Literal["set", "mobilenet"], AnyCase] = "set"
    """One small MLP shared by the candidates, or the paper's MobileNet."""
    width: Annotated[Count, Field(le=8192)] = 48
    """Hidden units."""
    blocks: Thousand = 2
    """MobileNet: residual blocks."""
    channels: Annotated[Count, Field(le=2048)] = 8
    """MobileNet: feature maps."""
    head: Annotated[Literal["dense", "pooled"], AnyCase] = "dense"
    """MobileNet: a dense layer over all beams feeds value and advantages, or their mean the value alone."""


class Dqn(Section):
    """The learning rule."""

    gamma: Share = 0.5
    """Discount."""
    batch_size: HundredThousand = 64
    """Transitions in an update."""
    buffer_size: Annotated[Count, Field(le=10**8)] = 16_000
    """Transitions kept for replay."""
    steps_per_update: Billion = 32
    """Env steps for each update."""
    learning_starts: Annotated[Whole, Field(le=10**9)] = 1000
    """Env steps before the first update."""
    target_period: Billion = 50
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
    """Replay by |TD error|, corrected by importance weights."""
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
    envs: HundredThousand = 32
    """Episodes that each env runner plays side by side."""
    fragment: HundredThousand = 8
    """Steps that each of them takes between exchanges of weights."""
    env_runners: Annotated[Whole, Field(le=10**4)] = 0
    """Remote env runners, one CPU each. With 0 the trial samples by itself."""


class Precoder(Section):
    """The precoder and its training."""

    kind: Annotated[Literal["unfolded", "inverse_free", "wmmse"], AnyCase] = "unfolded"
    """Unfolded WMMSE with exact solves, the paper's inverse-free layers, or plain WMMSE."""
    layers: Thousand = 5
    """Unfolding depth."""
    start: Annotated[Literal["matched_filter", "rzf"], AnyCase] = "matched_filter"
    """What the inverse-free layers start from."""
    training: Annotated[Literal["joint", "separate"], AnyCase] = "joint"
    """`separate` trains it on `greedy`'s selections, and pays the DQN by plain WMMSE."""
    lr: Positive | None = None
    """Adam's learning rate; null follows the DQN's."""
    batch_size: HundredThousand | None = None
    """Channels in a gradient step; null is half the DQN's batch."""
    updates: Annotated[Whole, Field(le=10**6)] = 10
    """Gradient steps in each iteration."""
    belief_effort: Thousand = 8
    """A precoder with a belief has far more to learn, and takes this many times as many steps."""
    buffer_size: TenMillion = 1000
    """The latest selections that it trains on. One on a band of n subcarriers counts √n times."""
    structure: bool = True
    """The belief uses the array's shape, and the links between rows, polarisations and subcarriers."""


class Budget(Section):
    """How long a trial trains."""

    iterations: HundredThousand = 15
    """Each ends with validation and a checkpoint."""
    steps_per_iteration: Annotated[Count, Field(le=10**8)] = 4096
    """Env steps, rounded up to whole rounds of sampling."""


class Settings(Section):
    """One trial."""

    preset: Annotated[Literal["default", "paper"], AnyCase] = "default"
    """The defaults of everything below."""
    preset_version: Annotated[Count, Field(le=2)] = 2
    """1 takes the paper preset as raylens 0.1.0 had it."""
    seed: Seed = 0
    """Seeds the networks, the exploration and the order of training channels. A study uses `seeds`."""
    lr: Positive = 3e-3
    """Adam's learning rate."""
    candidates: Antennas | None = None
    """M̄_s. null is 2·N_RF + 8 under the leverage cut and 3·N_RF under the energy cut; never above M_s."""
    scenario: Scenario = Scenario()
    mix: Mix = Mix()
    data: Data = Data()
    env: Env = Env()
    reward: Reward = Reward()
    network: Network = Network()
    dqn: Dqn = Dqn()
    precoder: Precoder = Precoder()
    budget: Budget = Budget()

    @property
    def in_hindsight(self) -> bool:
        """Whether training holds a true channel beside the seen one."""
        mixed = any(self.mix.angular_error) or any(snr is not None for snr in self.mix.pilot_snr_db)
        return self.env.hindsight and (self.scenario.has_error or mixed)

    @property
    def has_belief(self) -> bool:
        """Whether the precoder learns a belief about the channel, which the DQN observes."""
        return self.in_hindsight and self.precoder.kind == "unfolded"

    @property
    def has_objective(self) -> bool:
        """Whether any episode aims at more than one subcarrier's plain sum-rate. The DQN observes the aim."""
        mixed = any(self.mix.weights) or any(name != "sum_rate" for name in self.mix.objective)
        return self.scenario.has_objective or mixed or self.most_subcarriers > 1

    @property
    def plainness(self) -> tuple[bool, bool]:
        """A study's best model is sought first among those for exact knowledge and the plain sum-rate."""
        return not self.in_hindsight, not self.has_objective

    @property
    def trains_precoder(self) -> bool:
        """Under an objective the precoder is the classical one, and only a belief is left to learn."""
        return self.has_belief or self.trains_exact_precoder

    @property
    def trains_exact_precoder(self) -> bool:
        """Whether there is a learned precoder for the plain sum-rate on rows that are taken to be exact."""
        return self.precoder.kind != "wmmse" and (
            self.env.skip_idle or not (self.has_belief or self.has_objective)
        )

    @property
    def most_subcarriers(self) -> int:
        return max([self.scenario.subcarriers, *self.mix.subcarriers])

    @property
    def has_structure(self) -> bool:
        """Whether the belief meets more than one row of beams on one subcarrier, and may learn from that."""
        scenario, mix = self.scenario, self.mix
        sizes = [self.most_subcarriers, scenario.rows, scenario.polarisations, *mix.rows, *mix.polarisations]
        return self.precoder.structure and max(sizes) > 1

    @property
    def most_users(self) -> int:
        """Of those who are served at once."""
        return min(max([self.scenario.users, *self.mix.users]), self.most_chains)

    @property
    def most_chains(self) -> int:
        spare = self.mix.spare_chains or [self.scenario.rf_chains - self.scenario.users]
        return max(self.scenario.rf_chains, max(self.mix.users or [self.scenario.users]) + max(spare))

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        mix = self.mix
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
