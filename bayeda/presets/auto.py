"""The default algorithm."""

from bayeda.presets.gallagher import bayeda_cg

PRESETS = {"auto": bayeda_cg}
