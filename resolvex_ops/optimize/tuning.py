"""How Gauss-Newton steps suit the physics."""

import math
import sys
from dataclasses import dataclass

from ..core.types import Array


@dataclass(frozen=True)
class Tuning:
    """The defaults suit a smooth forward function. One of ours may carry others as ``tuning``."""

    # The most that any unknown may change in one step.
    largest_step: float = math.inf
    # The share by which a good step may raise the objective, where predictions jump a little.
    jitter: float = 0.0
    # If above 0, steps are damped by their roughness and not their size, and up to this level.
    roughness_damping: float = 0.0
    # Steps at one strength, and how many in a row may gain nothing.
    steps: int = sys.maxsize
    patience: int = 20
    # The accuracy of a step's linear solve. A finer one is wasted if the physics will not follow.
    solve_rtol: float = 1e-9
    preconditions: bool = True
    # Whether the unknowns are so few that a step damped by roughness is solved for as a matrix.
    is_dense: bool = False
    # Whether Cauchy's loss widens with the residuals, so that a poor start has no outliers.
    widens_loss: bool = False
    # So many of the last data are knowledge of the model: never outliers, and no part of χ².
    known_rows: int = 0

    # A model that smoothing should spare at first. With one, even a given strength is approached
    # from above, which keeps the steps out of local minima.
    trend: Array | None = None
    # The search goes up to this many times its first strength, and down to this times √χ².
    strongest: float = 1e4
    weakest: float = 0.0
    # The fit has stopped improving once a strength this much lower gains under a tenth of χ².
    stall_span: float = 100.0
    # How near to the target a misfit must come, and the strengths that may be spent on that.
    closeness: float = 1e-3
    refinements: int = 20
    # A strength that misses the target only leads to the next: this times |log χ²| is its rtol.
    haste: float = 1e-4
    # Whether the caller reports a missed target itself.
    is_quiet: bool = False
