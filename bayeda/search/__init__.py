"""The search loop, and the parts that an `Algorithm` is made of."""

from bayeda.search.patience import Patience, Settled
from bayeda.search.record import Recording
from bayeda.search.replacement import (
    BestOfBoth,
    Elitist,
    Generational,
    KeepSelected,
    ReplaceWorst,
    RestrictedTournament,
)
from bayeda.search.restarts import GrowingPopulation
from bayeda.search.selection import RankWeights, Tournament, Truncation
from bayeda.search.stopping import Exhausted, Stopping
from bayeda.search.survival import TournamentOfBoth

__all__ = [
    "BestOfBoth",
    "Elitist",
    "Exhausted",
    "Generational",
    "GrowingPopulation",
    "KeepSelected",
    "Patience",
    "RankWeights",
    "Recording",
    "ReplaceWorst",
    "RestrictedTournament",
    "Settled",
    "Stopping",
    "Tournament",
    "TournamentOfBoth",
    "Truncation",
]
