"""What a caller asks to simulate."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from doseswitch.analysis.core_request import Seed, draw_seed
from doseswitch.formulas.fields import Label, RequestPart, optional
from doseswitch.simulation.design import ArmSize, Design

ArmSizeList = Annotated[list[ArmSize], Field(min_length=1, max_length=30)]


class Preset(RequestPart):
    """A design of the paper's section 3.1."""

    setting: int = Field(ge=1, le=5, strict=True)
    """From 1, where the trials are alike, to 5, where they barely overlap."""
    models: Literal["correct", "wrong_outcome", "wrong_selection", "omitted", "proxy"] = "correct"
    """`omitted` leaves X7 out of every model; `proxy` puts X11 in its place."""
    arm_size: Annotated[
        Annotated[ArmSizeList, Tag("(list)")] | Annotated[ArmSize, Tag("(number)")],
        Discriminator(lambda value: "(list)" if isinstance(value, list) else "(number)"),
    ] = 100
    """Of each of the five arms. A list is a power curve, with the first as the design's own size."""
    correlation: Annotated[float, Field(gt=-1, lt=1, strict=True)] | None = optional()
    """For `proxy`: of X11 with X7."""

    @model_validator(mode="after")
    def _proxy_has_correlation(self) -> Self:
        if (self.models == "proxy") != (self.correlation is not None):
            raise ValueError("`correlation` goes with the models proxy, and with no others")
        return self


class SimulationRequest(RequestPart):
    """Give `preset` or `design`."""

    name: Label | None = optional()
    """A label of your own."""
    preset: Preset | None = optional()
    """One of the paper's designs."""
    design: Design | None = optional()
    """Your own."""
    replicates: int = Field(default=5000, ge=2, le=1_000_000, strict=True)
    """Runs, for each arm size."""
    seed: Seed = Field(default_factory=draw_seed)
    """Left out, one is drawn and reported."""
    arm_sizes: ArmSizeList | None = optional()
    """For a power curve: sizes of the flexible arm. The other arms keep their proportions, rounded up."""
    wanted_power: float = Field(default=0.8, gt=0, lt=1, strict=True)
    """For a power curve."""

    @model_validator(mode="after")
    def _has_one_design(self) -> Self:
        if (self.preset is None) == (self.design is None):
            raise ValueError("give either `preset` or `design`")
        if self.arm_sizes and self.preset and isinstance(self.preset.arm_size, list):
            raise ValueError("give the list of sizes once, in `arm_sizes` or in `preset.arm_size`")
        return self

    @property
    def curve_sizes(self) -> list[int]:
        """The flexible arm's sizes along the power curve, rising. Empty if no curve is asked for."""
        if self.preset and isinstance(self.preset.arm_size, list):
            return sorted(set(self.preset.arm_size))
        return sorted(set(self.arm_sizes or ()))
