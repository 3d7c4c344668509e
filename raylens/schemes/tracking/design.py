"""What `Solver.track` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import design_rates
from raylens.schemes.design import Choice, Design
from raylens.schemes.expected import PendingRates
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.stage import NO_BEAM
from raylens.schemes.tracking.listening import with_zeros

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class TrackDesign(Design):
    """A `Design` for every frame: each of its arrays has an axis of frames after the samples.

    `probed` lists the slots of `pilot_slots`, the last of which is the frame's beams. It leaves out the
    first frame's sweep, and a tracker's own looks.

    Attributes:
        heard: Whether a beam was heard in a frame, (samples, frames, beams).
        slots: The pilot slots that each frame has taken, (samples, frames).
        belief: What each precoder took its beams' rows to be. Its arrays have the precoder's shape.
    """

    heard: np.ndarray = field(kw_only=True)
    slots: np.ndarray = field(kw_only=True)
    belief: Belief = field(kw_only=True)

    def data_share(self, coherence_symbols: int) -> np.ndarray:
        """What the pilots leave of each frame, when a slot takes one symbol for each user.

        Args:
            coherence_symbols: The symbols in a frame.

        Returns:
            Factors from 0 to 1 on the frames' rates, (samples, frames).
        """
        return np.maximum(1 - self.slots * self.precoder.shape[-1] / coherence_symbols, 0.0)

    def plot(self, h: np.ndarray, sample: int = 0) -> "Figure":
        """Draw one group's energy by beam and frame, with the chosen beams on top and the sum-rate below.

        Args:
            h: Tracks of the shape that was followed. A band is drawn as its mean energy.
            sample: Which of them, from 0.

        Returns:
            A matplotlib figure, which Jupyter shows and whose `savefig` writes a file.
        """
        from raylens.schemes.tracking.plot import plot_track

        return plot_track(self, np.asarray(h), sample)


def heard_rates(
    seen: np.ndarray, heard: np.ndarray, problem: Problem, choice: Choice, shape: tuple[int, ...]
) -> np.ndarray:
    """`Design.rates` of some frames, in this shape. Each is judged by its own heard rows alone.

    Args:
        seen: (frames, subcarriers, beams, users), with zeros in the other rows.
        heard: Which rows were heard, (frames, beams).
        choice: The frames' designs, with an axis of subcarriers.
    """
    if problem.exact:
        return design_rates(seen, *choice, problem.noise).reshape(shape)
    probed = np.where(heard, np.arange(heard.shape[1]), NO_BEAM)
    return PendingRates(seen, problem.but(weights=None), *choice, probed, slice(None))().reshape(shape)


def frame_rates(heard: Heard, choice: Choice) -> np.ndarray:
    """`heard_rates` of one frame, (users,)."""
    flags = np.isin(np.arange(heard.array.size), heard.rows)
    return heard_rates(with_zeros(heard), flags[None], heard.problem, choice, (heard.users,))
