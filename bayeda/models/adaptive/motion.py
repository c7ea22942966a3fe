"""What the mean's recent steps say about the scale, and about the direction of the next ones.

Both are fading sums of steps, the evolution paths of Hansen and Ostermeier (2001).
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeda._codec import stored
from bayeda.models.adaptive.selected import Selected


@stored("adaptive-motion")
@dataclass(frozen=True, eq=False)
class Motion:
    """Each sum is as large as one step if the steps are independent, and larger if they agree."""

    drift: np.ndarray  # (d,), in standard coordinates; of length 1 under blind selection
    path: np.ndarray  # (d,), in the problem's coordinates

    def advanced(self, seen: Selected) -> tuple[float, "Motion"]:
        """Return the logarithm of the factor on the scale, and the sums with this generation's step."""
        dim, effective, chosen = seen.dim, seen.effective, seen.chosen
        step = seen.shares @ seen.z[:chosen] / math.sqrt(seen.chance)
        rate = (effective + 2) / (dim + effective + 5)
        # Two scores that average zero under blind selection: the step agrees with earlier ones; it is long.
        log_scale = 0.5 * math.sqrt(rate) * float(step @ self.drift) + 0.3 * rate * float(step @ step - 1)
        log_scale = min(max(log_scale, -0.7), 0.7) / math.sqrt(max(1.0, effective / (dim + 1)))
        drift = (1 - rate) * self.drift + math.sqrt(rate * (2 - rate)) * step

        rate = (4 + effective / dim) / (dim + 4 + 2 * effective / dim)
        stride = seen.shares @ seen.offsets[:chosen] / math.sqrt(seen.chance / dim)
        return log_scale, Motion(drift, (1 - rate) * self.path + math.sqrt(rate * (2 - rate)) * stride)
