"""The families that a model file can name."""

from bayes_degrade.processes.markov import Markov
from bayes_degrade.processes.protocol import Process

FAMILIES: dict[str, type[Process]] = {family.family: family for family in [Markov]}
