"""The classical trackers by their names in a scheme, and the strongest classical pipeline for tracks."""

from raylens.schemes.estimation import Classical
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.precoding import ROBUST
from raylens.schemes.refinement import Refinement
from raylens.schemes.selection import ByRule
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.tracking.searches import Neighbours, Swept
from raylens.schemes.tracking.velocity import Velocity

TRACKERS: dict[str, Classical] = {"velocity": Velocity(), "swept": Swept(), "neighbours": Neighbours()}
VELOCITY_AGED_ROBUST = Pipeline(
    estimate=Velocity(), select=ByRule(Aged(), ROBUST), precode=ROBUST, refine=Refinement(ROBUST)
)
