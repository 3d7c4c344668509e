"""Whether torch can really use a GPU. Counting them cannot tell, as that works with too old a driver."""

import warnings

from raylens.errors import InputError


def check_gpu(where: str) -> None:
    """Raise InputError, with torch's reason, unless a computation runs on a GPU."""
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            (torch.ones(2, device="cuda") * 2).sum().item()
    except (RuntimeError, AssertionError) as error:  # a build without CUDA asserts
        why = str(error).strip().partition("\n")[0]
        raise InputError(
            f"resources.gpus_per_trial asks for a GPU, and {where} has none that works ({why})"
        ) from error
