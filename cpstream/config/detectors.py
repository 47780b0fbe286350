"""The `bms` and `shiryaev` blocks of a rule."""

from typing import Literal

from pydantic import Field

from cpstream.base.settings import Settings


class BmsOptions(Settings):
    prior: Literal["scaled", "local", "moment", "inverse_moment"] = Field(
        "scaled", description="The prior on the size of a step. All but `scaled` are the paper's."
    )
    cutoff: Literal["budget", "learned"] = Field(
        "budget", description="`learned` also asks for a step as clear as the least one refits saw."
    )
    published: bool = Field(
        False, description="Find steps by the paper's Algorithm 3, which depends on the unit."
    )


class ShiryaevOptions(Settings):
    rate_after: float | None = Field(
        None, gt=0, description="The rate after a change, if it is known."
    )
    delay_cost: float | None = Field(
        None, gt=0, description="Shiryaev's c. By default it follows from the false-alarm budget."
    )
    published: bool = Field(False, description="Stop by the paper's rule alone, on raw counts.")
