"""What a method hands over for one group, and the summaries that are then made of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from estimation.arrays import Columns
from estimation.outputs import stack
from estimation.problems import Notice
from estimation.summaries.abundance import Abundance, abundance_table
from estimation.summaries.totals import totals_table


@dataclass(frozen=True)
class Findings:
    """A column that a table leaves out is null."""

    abundance: Sequence[Abundance] = ()
    """One for each estimator."""
    tables: Mapping[str, Columns] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    fit: Mapping[str, Any] = field(default_factory=dict)


def summarised(findings: Findings) -> Findings:
    """The findings with the tables and warnings that follow from their abundance."""
    tables = {
        **findings.tables,
        "abundance": abundance_table(findings.abundance),
        "totals": stack([totals_table(each) for each in findings.abundance]),
    }
    explained = {notice.code for notice in findings.notices if "model" in notice.where}
    of_units = [notice for each in findings.abundance for notice in each.notices(explained)]
    return replace(findings, tables=tables, notices=[*findings.notices, *of_units])
