"""The keys of a training config, and their defaults."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from torchsphere import limits
from torchsphere.data.options import ReadOptions
from torchsphere.errors import InputError
from torchsphere.flows.specs import FlowSpec, ModelSpec
from torchsphere.schema import Section, one_of

Fraction = Annotated[float, Field(ge=0, lt=1)]


class DataConfig(ReadOptions):
    dataset: str | None = None
    path: str | None = None
    context: tuple[str | int, ...] = ()
    validation: Fraction = 0.1
    test: Fraction = 0.1
    separation: Annotated[float, Field(ge=0, le=90)] = 0.0

    @field_validator("context", mode="before")
    @classmethod
    def _one_column(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.dataset is None) == (self.path is None):
            raise InputError("give either dataset or path")
        if self.dataset is not None and self.context:
            raise InputError("context columns come from a file: give path, not dataset")
        if self.validation + self.test >= 1:
            raise InputError("validation and test leave no rows to train on")
        return self


class TargetConfig(Section):
    log_density: str
    dim: int = 3


class DescentConfig(Section):
    steps: Annotated[int, Field(ge=0, le=10**9)] = 3000
    batch_size: Annotated[int, Field(ge=1, le=limits.BATCH_NUMBERS)] = 1024
    optimizer: Annotated[Literal["adam", "sgd"], one_of("adam", "sgd")] = "adam"
    learning_rate: Annotated[float, Field(gt=0)] = 0.02
    momentum: Fraction = 0.9
    schedule: Annotated[Literal["cosine", "constant"], one_of("cosine", "constant")] = "cosine"
    warmup: Fraction = 0.03
    clip: Annotated[float, Field(gt=0)] | None = 1.0
    jitter: Annotated[float, Field(ge=0, le=1)] = 0.0
    final_jitter: Annotated[float, Field(gt=0, le=1)] | None = None
    validate_every: Annotated[int, Field(ge=1)] = 50
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 10.0


class GrowthConfig(Section):
    rounds: Annotated[int, Field(ge=0, le=64)] = 0
    resolution: Annotated[float, Field(ge=1e-6, le=1)] = 1e-4


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    output: Annotated[str, Field(min_length=1)]
    overwrite: bool = False
    resume: bool = False
    device: str = "auto"
    dtype: Annotated[Literal["float32", "float64"], one_of("float32", "float64")] = "float32"
    fused: bool = True
    compile: bool | None = None
    figures: bool = True
    data: DataConfig | None = None
    target: TargetConfig | None = None
    model: ModelSpec = FlowSpec()
    training: DescentConfig = DescentConfig()
    growth: GrowthConfig = GrowthConfig()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.target is None):
            raise InputError("give either data (data.path or data.dataset) or target")
        if self.overwrite and self.resume:
            raise InputError("overwrite and resume contradict each other")
        if self.growth.rounds and (self.data is None or not self.data.validation):
            raise InputError("growth is chosen on validation rows, so it needs data.validation")
        return self

    def recipe(self) -> dict[str, Any]:
        """The keys that decide the result, which a resumed run must repeat."""
        incidental = ("output", "overwrite", "resume", "device", "fused", "compile", "figures")
        exclude: dict[str, Any] = dict.fromkeys(incidental, True)
        exclude |= {"data": {"path"}, "training": {"checkpoint_seconds"}}
        return self.model_dump(mode="json", exclude=exclude)
