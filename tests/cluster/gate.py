"""Users' own rewards, through which a test reaches into a running trial."""

import time
from pathlib import Path

import ray

from raylens.env.rewards import PotentialReward

HOME = Path("/run/home")  # under Slurm, Ray's processes get another $HOME
FREE_STEPS = 20  # an iteration of the test's study has 16, so there is a checkpoint by then


class GatedReward(PotentialReward):
    """Holds a trial in mid-training for as long as its host has a file ~/hold."""

    steps = 0

    def pay(self, actions, sum_rates, precoder):
        self.steps += 1
        while self.steps > FREE_STEPS and (HOME / "hold").exists():
            (HOME / "held").touch()
            time.sleep(0.1)
        return super().pay(actions, sum_rates, precoder)


class CountingReward(PotentialReward):
    """Notes in ~/at-once how many trials have a place on the cluster."""

    def pay(self, actions, sum_rates, precoder):
        placed = sum(group["state"] == "CREATED" for group in ray.util.placement_group_table().values())
        with (HOME / "at-once").open("a") as file:
            print(placed, file=file)
        return super().pay(actions, sum_rates, precoder)
