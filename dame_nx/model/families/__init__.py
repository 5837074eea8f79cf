"""The outcome's distribution given the linear predictor: one file for each family.

To add one, subclass `Family` in a file of its own and list it here. The rest of the package reads
a family's traits, never its name.
"""

from dame_nx.model.families.base import Family
from dame_nx.model.families.binary import Binary
from dame_nx.model.families.binomial import Binomial
from dame_nx.model.families.censored import Censored
from dame_nx.model.families.gaussian import Gaussian
from dame_nx.model.families.learnt import Amount, Count
from dame_nx.model.families.ordinal import Ordinal
from dame_nx.model.families.poisson import Poisson
from dame_nx.model.families.student import Student

__all__ = ["FAMILIES", "Family"]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Gaussian, Student, Binary, Ordinal, Censored, Count, Amount, Poisson, Binomial)
}
