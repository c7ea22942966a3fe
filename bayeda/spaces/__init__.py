"""Variables, and the space that maps them to the coordinates that models work in."""

from bayeda.spaces.space import Space, as_space
from bayeda.spaces.variables import Binary, Categorical, Integer, Real

__all__ = ["Binary", "Categorical", "Integer", "Real", "Space", "as_space"]
