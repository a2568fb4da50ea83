"""The methods. Each has a room of its own, and one line here."""

from estimation.methods.base import Method
from estimation.methods.calibration.method import CountCalibration
from estimation.methods.depletion.method import Depletion
from estimation.methods.expansion.method import CountExpansion
from estimation.methods.huggins.method import Huggins
from estimation.methods.mark_recapture.method import MarkRecapture
from estimation.methods.multinomial.method import MultinomialNMixture
from estimation.methods.nmixture.method import NMixture
from estimation.methods.removal.method import Removal
from estimation.methods.size_selective.method import SizeSelectiveRemoval

_ALL: tuple[type[Method], ...] = (
    Removal,
    Depletion,
    MarkRecapture,
    MultinomialNMixture,
    NMixture,
    Huggins,
    SizeSelectiveRemoval,
    CountCalibration,
    CountExpansion,
)

METHODS = {method.name: method for method in _ALL}
