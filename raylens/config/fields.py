"""The types of the settings, and the base class of their sections."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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
Layers = Annotated[Count, Field(le=1000)]
BatchSize = Annotated[Count, Field(le=10**5)]
Samples = Annotated[Count, Field(le=10**7)]
Steps = Annotated[Count, Field(le=10**9)]
Objective = Annotated[Literal["sum_rate", "max_min", "proportional_fair"], AnyCase]
Hertz = Annotated[float, Field(ge=1e3, le=1e15), Number]
Spread = Annotated[float, Field(ge=0, le=10), Number]
Seed = Annotated[int, Field(ge=0, lt=2**31), Number]
Positive = Annotated[float, Field(gt=0), Number]
Weight = Annotated[float, Field(ge=0), Number]
Share = Annotated[float, Field(ge=0, le=1), Number]
Decibels = Annotated[float, Field(ge=-40, le=100), Number]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
