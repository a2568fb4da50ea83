"""Which queue a job belongs on."""

from estimation.pipeline import PreparedAnalysis
from worker.bundles import Bundle
from worker.settings import MEGABYTE

# Whatever the method, reading this much or writing this many estimates takes seconds.
_LARGE_INPUT_BYTES = 8 * MEGABYTE
_MANY_UNITS = 50_000


def queue_for(prepared: PreparedAnalysis, bundle: Bundle) -> str:
    input_bytes = sum(len(source.content) for sources in bundle.tables.values() for source in sources)
    units = sum(group.survey.size for group in prepared.reading.groups)
    return "slow" if prepared.slow or input_bytes > _LARGE_INPUT_BYTES or units > _MANY_UNITS else "fast"
