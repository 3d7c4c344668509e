"""Env steps per CPU second, beside stock RLlib DQN with the same env, network, batch and update ratio.

python benchmarks/training.py

raylens's time includes validation and the precoder actor's training. Stock RLlib has neither to do.
"""

import functools
import os
import time
from collections.abc import Callable
from typing import Any

import psutil

import raylens
from raylens.cluster.local import local_ray
from raylens.config.resolve import resolve
from raylens.config.settings import Settings

STEPS, ROUNDS = 4096, 4


def stock_algorithm(settings: Settings, native: bool) -> Any:
    """RLlib's own env runner, episode buffer and learner. With `native`, on the vectorised env."""
    import gymnasium
    from ray.rllib.algorithms.dqn import DQNConfig
    from ray.rllib.core.rl_module.rl_module import RLModuleSpec

    from raylens.training.module import BeamModule

    class StockModule(BeamModule):
        def _forward_exploration(self, batch: dict[str, Any], epsilon: float = 0.1, **kwargs: Any) -> Any:
            return super()._forward_exploration(batch, epsilon)

    dqn = settings.dqn
    return (
        DQNConfig()
        .environment("raylens/BeamSelection-v0", env_config={"settings": settings, "model": raylens.load()})
        .env_runners(
            num_envs_per_env_runner=dqn.envs,
            rollout_fragment_length=dqn.steps_per_update // dqn.envs,
            gym_env_vectorize_mode=gymnasium.VectorizeMode("vector_entry_point" if native else "sync"),
        )
        .rl_module(rl_module_spec=RLModuleSpec(StockModule, model_config={"settings": settings.model_dump()}))
        .training(
            lr=settings.lr,
            gamma=dqn.gamma,
            train_batch_size_per_learner=dqn.batch_size,
            num_steps_sampled_before_learning_starts=dqn.learning_starts,
            target_network_update_freq=dqn.target_period * dqn.steps_per_update,
            replay_buffer_config={"type": "PrioritizedEpisodeReplayBuffer", "capacity": dqn.buffer_size}
            | {"alpha": dqn.alpha, "beta": dqn.beta},
        )
        .reporting(min_time_s_per_iteration=None, min_sample_timesteps_per_iteration=STEPS)
        .build_algo()
    )


def cpu_seconds() -> float:
    """Of this process and the precoder actor."""
    actors = [p for p in psutil.Process().children(recursive=True) if "Precoder" in " ".join(p.cmdline())]
    return time.process_time() + sum(sum(actor.cpu_times()[:2]) for actor in actors)


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    with local_ray(2):
        import torch

        from raylens.study.trainable import keep_freed_memory
        from raylens.training.algorithm import algorithm_config

        torch.set_num_threads(1)
        keep_freed_memory()
        settings = resolve({"budget.steps_per_iteration": STEPS})
        builders: dict[str, Callable[[], Any]] = {
            "raylens": algorithm_config(settings).build_algo,
            "stock, 32 envs": functools.partial(stock_algorithm, settings, False),
            "stock, vectorised env": functools.partial(stock_algorithm, settings, True),
        }
        algorithms = {name: build() for name, build in builders.items()}
        marks: dict[str, list[tuple[float, float]]] = {name: [] for name in algorithms}
        for _ in range(1 + ROUNDS):  # in turns; the first round fills the buffers and is not counted
            for name, algorithm in algorithms.items():
                started = cpu_seconds()
                steps = algorithm.train()["num_env_steps_sampled_lifetime"]
                marks[name].append((steps, cpu_seconds() - started))
        speeds = {
            name: (m[-1][0] - m[0][0]) / sum(seconds for _, seconds in m[1:]) for name, m in marks.items()
        }
        for name, speed in speeds.items():
            print(f"{name:<24}{speed:>7.0f} steps per CPU second; ratio {speeds['raylens'] / speed:.1f}")


if __name__ == "__main__":
    main()
