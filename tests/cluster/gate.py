"""A user's own reward, which holds a trial in mid-training for as long as its host has a file ~/hold."""

import time
from pathlib import Path

from raylens.env.rewards import PotentialReward

HOME = Path("/run/home")  # under Slurm, Ray's processes get another $HOME
FREE_STEPS = 20  # an iteration of the test's study has 16, so there is a checkpoint by then


class GatedReward(PotentialReward):
    steps = 0

    def pay(self, actions, sum_rates, precoder):
        self.steps += 1
        while self.steps > FREE_STEPS and (HOME / "hold").exists():
            (HOME / "held").touch()
            time.sleep(0.1)
        return super().pay(actions, sum_rates, precoder)
