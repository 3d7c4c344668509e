"""The classical trackers by their names in a scheme."""

from raylens.schemes.estimation import Classical
from raylens.schemes.tracking.searches import Neighbours, Swept
from raylens.schemes.tracking.velocity import Glancing, Velocity

TRACKERS: dict[str, Classical] = {
    "velocity": Velocity(),
    "glance": Glancing(),
    "swept": Swept(),
    "neighbours": Neighbours(),
}
