"""The system and its channels, and the mix of them that training draws from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from raylens.config.fields import (
    Antennas,
    AnyCase,
    Count,
    Decibels,
    Hertz,
    Number,
    Objective,
    OneOrMany,
    Paths,
    Section,
    Share,
    Spread,
    Users,
    Weight,
    Whole,
)

Seconds = Annotated[float, Field(ge=1e-6, le=1e6), Number]
Source = Annotated[str, Field(min_length=1), AnyCase]
FRAME_SYMBOLS = 140  # on tracks, unless `coherence_symbols` is given
SETTLING_FRAMES = 40  # at the start of a track, which still gain from the first frame's sweep
UNNAMED_SOURCES = ("auto", "generated", "file")  # any other is the name of one of a study's sites


def measure_name(objective: str, weighted: bool) -> str:
    """What an objective's value is, in words. Its unit is always bit/s/Hz."""
    names = {"max_min": "weakest rate", "proportional_fair": "geometric mean rate"}
    return names.get(objective, "weighted sum-rate" if weighted else "sum-rate")


class Scenario(Section):
    """The system and its channels. Validation and testing use it, and so does training without a `mix`."""

    antennas: Antennas = 256
    """The number of antennas, M_s, which is also the number of beams."""
    rows: Antennas = 1
    """Above 1, the antennas form a planar array with this many rows."""
    polarisations: Annotated[Count, Field(le=2)] = 1
    """With 2, half of the antennas have each polarisation."""
    users: Users = 20
    """The number of users, K."""
    rf_chains: Antennas = 20
    """N_RF, the number of beams to choose."""
    snr_db: Decibels = 40.0
    """Transmit power over noise power."""
    source: Source = "auto"
    """`generated`, `file`, or one of `sites`. `auto` is the `--channels` file if there is one."""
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
    pilot_slots: Antennas | None = None
    """T: designs hear only T × N_RF beams, slot by slot. It needs a pilot SNR; null hears every beam."""
    coherence_symbols: Annotated[Count, Field(le=10**9)] | None = None
    """The symbols for which a channel lasts, 140 on tracks. Rates are also given net of the T × K pilots."""
    assumed_angular_error: Weight | None = None
    """The angular error that designs are told of; null is the true one."""
    assumed_pilot_snr_db: Decibels | None = None
    """The pilot SNR that designs are told of; null is the true one, or that measured on `--estimates`."""
    objective: Objective = "sum_rate"
    """What designs maximise, and the study ranks by: `sum_rate`, `max_min` or `proportional_fair`."""
    weights: Spread = 0.0
    """Above 0, each user's rate has a log-normal weight, and this is the deviation of its logarithm."""
    schedule: bool = False
    """Allow more users than RF chains. A design then chooses whom to serve."""
    slots: Annotated[Count, Field(le=10**5)] = 1
    """Above 1, a test serves the same users for so many time slots, and scores their mean rates."""
    slot_correlation: Share = 0.9
    """The correlation of the fading from one slot to the next."""
    subcarriers: Annotated[Count, Field(le=16_384)] = 1
    """Above 1, one set of beams serves a band of so many subcarriers, at most 16,384."""
    bandwidth: Hertz = 2e9
    """In Hz, of that band, where it is rendered from paths."""
    carrier: Hertz = 28e9
    """In Hz, at the band's centre."""
    delay_spread: Annotated[Weight, Field(le=1e-3)] = 2e-8
    """Generated channels: the mean delay of a scattered path behind the line of sight, in seconds."""
    frames: Annotated[Count, Field(le=10**5)] = 1
    """Above 1, users move, and each is followed along a track of so many frames."""
    frame_length: Seconds = 0.01
    """Generated and 3GPP tracks: the time from one frame to the next, in seconds."""
    speed: Annotated[Weight, Field(le=150)] = 7.0
    """Generated and 3GPP tracks: the users' speed in m/s, at most 150."""
    distance: Annotated[float, Field(ge=1, le=1e6), Number] = 32.0
    """Generated tracks: how far the users and scatterers are from the array, in metres."""
    blockage_interval: Seconds | None = 1.0
    """Generated tracks: the mean time until a clear line of sight is blocked, in seconds; null is never."""
    blockage_duration: Seconds = 0.2
    """Generated tracks: the mean time for which it then stays blocked, in seconds."""
    scatterer_lifetime: Seconds | None = 1.0
    """Generated tracks: the mean time until a new scatterer replaces one, in seconds; null is never."""

    @property
    def is_at_a_site(self) -> bool:
        """Whether its channels are those of one of a study's named sites."""
        return self.source not in UNNAMED_SOURCES

    @property
    def moves(self) -> bool:
        """Whether its users are followed along tracks."""
        return self.frames > 1

    @property
    def settled(self) -> slice:
        """The frames of a track that are scored. A short one leaves out a third."""
        return slice(min(SETTLING_FRAMES, -(-self.frames // 3)), None)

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

    @property
    def slots_of_pilots(self) -> int:
        """`pilot_slots`, or else as many as it takes to hear every beam. A frame of a track has one."""
        return self.pilot_slots or (1 if self.moves else -(-self.antennas // self.rf_chains))

    @property
    def symbols(self) -> int | None:
        """Those for which a channel lasts, if that is known."""
        return self.coherence_symbols or (FRAME_SYMBOLS if self.moves else None)

    @property
    def data_share(self) -> float | None:
        """Of the `symbols`, after each pilot slot has taken one for each user."""
        if self.symbols is None:
            return None
        return max(1 - self.slots_of_pilots * self.users / self.symbols, 0.0)

    def net(self, rate: float) -> float | None:
        """What the pilots leave of a rate. None without `symbols`."""
        return None if self.data_share is None else rate * self.data_share

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.rf_chains < self.users and not self.schedule:
            raise ValueError(
                f"{self.rf_chains} RF chains cannot serve {self.users} users: raise rf_chains, or schedule"
            )
        takes_turns = self.objective == "proportional_fair" and (self.slots > 1 or self.moves)
        if self.rf_chains < self.users and self.objective != "sum_rate" and not takes_turns:
            raise ValueError(
                f"{self.objective} needs every user served in a slot: raise rf_chains, "
                "or use proportional_fair with slots or frames above 1"
            )
        if self.weights and (self.objective != "sum_rate" or self.slots > 1):
            raise ValueError("weights are for the objective sum_rate in a single slot")
        if self.frames > 1 and self.slots > 1:
            raise ValueError(
                "slots are for users who stand still, and frames for users who move: give only one"
            )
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
    pilot_slots: Annotated[list[Antennas | None], OneOrMany] = []
    """Numbers of pilot slots, which count only with a pilot SNR; null among them hears every beam."""
    speed: Annotated[list[Annotated[Weight, Field(le=150)]], OneOrMany] = []
    """Speeds of users who move."""
    source: Annotated[list[Source], OneOrMany] = []
    """Sources, such as several of `sites`. All must supply the scenario's array."""
