import numpy as np
import pytest
from pydantic import BaseModel

from raylens.cluster.gpus import check_gpu
from raylens.config.resolve import resolve
from raylens.config.settings import Settings
from raylens.config.study import Study, read_study
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.errors import InputError
from raylens.evaluation.memory import training_memory
from raylens.machine import machine_cores, machine_memory
from raylens.study.plan import make_plan


def whole_numbers(model, prefix=""):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from whole_numbers(type(field.default), f"{prefix}{name}.")
        elif '"integer"' in str(model.model_json_schema()["properties"][name]).replace("'", '"'):
            yield prefix + name


@pytest.mark.parametrize("key", [*whole_numbers(Settings), *whole_numbers(Study)])
def test_every_whole_number_has_a_limit(key):
    with pytest.raises(InputError, match=rf"{key}s? should be less than"):
        make_plan(read_study(None, False, [{key: 10**10}]))


def test_trials_are_counted_before_they_are_planned():
    sweep = {key: list(range(300, 400)) for key in ("dqn.batch_size", "network.width", "dqn.target_period")}
    with pytest.raises(InputError, match="make 3,000,000 trials"):
        make_plan({"sweep": sweep})


@pytest.mark.parametrize(
    "values, named",
    [
        ({"data.test_samples": 10**6}, "data.test_samples"),
        ({"data.validation_samples": 10**6}, "data.validation_samples"),
        ({"dqn.buffer_size": 10**7, "budget.iterations": 10**4}, "dqn.buffer_size"),
        ({"tests": {"large": {"antennas": 65_536}}}, "scenario.antennas"),
        (
            {"search.space": {"dqn.batch_size": {"low": 8, "high": 16_000}}, "network.width": 2000},
            "dqn.batch_size",
        ),
    ],
)
def test_what_does_not_fit_into_memory_is_refused_by_name(values, named):
    make_plan(read_study("lr")).check_memory(2e9, "here")
    with pytest.raises(InputError, match=f"here has 4.0 GB. Most is for .*{named}"):
        make_plan(read_study(None, False, [values])).check_memory(4e9, "here")


def test_the_estimate_for_the_episodes_is_near_their_real_size():
    settings = resolve({"dqn.fragment": 1})
    arrays = vars(BeamSelectionVectorEnv(settings.dqn.envs, settings).episodes).values()
    real = sum(values.nbytes for values in arrays if isinstance(values, np.ndarray))
    assert 1 < training_memory(settings)["dqn.envs × dqn.fragment × candidates"] / real < 2


@pytest.mark.parametrize(
    "groups, files",
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "150000 100000", "a/b/memory.max": "5000"}),
        (
            "2:cpu,cpuacct:/a\n1:memory:/b",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}
            | {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}
            | {"memory/b/memory.limit_in_bytes": "5000"},
        ),
    ],
)
def test_a_cgroups_quota_and_memory_limit_count(tmp_path, monkeypatch, groups, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    assert machine_cores(tmp_path) == 64 and machine_memory(tmp_path) > 1e8
    for name, text in (
        {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine_cores(tmp_path), machine_memory(tmp_path)) == (1, 5000)


@pytest.mark.parametrize(
    "granted, mebibytes",
    [
        ({"MEM_PER_NODE": 300}, 300),
        ({"MEM_PER_CPU": 100, "CPUS_ON_NODE": 4}, 400),
        ({"MEM_PER_GPU": 100, "GPUS_ON_NODE": 2}, 200),
        ({"MEM_PER_NODE": 0}, None),
    ],
)
def test_slurms_grant_of_memory_counts(monkeypatch, granted, mebibytes):
    whole = machine_memory()
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert machine_memory() == (mebibytes * 2**20 if mebibytes else whole)


def test_a_gpu_that_cannot_compute_is_refused_with_torchs_reason():
    import torch

    if torch.cuda.is_available():
        pytest.skip("this machine's GPU works")
    with pytest.raises(InputError, match=r"node7 has none that works \(.*(CUDA|NVIDIA)"):
        check_gpu("node7")
