"""The methods. Each has a room of its own, and one line here."""

from estimation.methods.base import Method
from estimation.methods.calibration import CountCalibration
from estimation.methods.depletion import Depletion
from estimation.methods.expansion import CountExpansion
from estimation.methods.huggins import Huggins
from estimation.methods.mark_recapture import MarkRecapture
from estimation.methods.multinomial import MultinomialNMixture
from estimation.methods.nmixture import NMixture
from estimation.methods.removal import Removal
from estimation.methods.size_selective import SizeSelectiveRemoval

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
