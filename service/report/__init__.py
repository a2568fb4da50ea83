"""A result document as a page that a biologist can hand on, as CSV files, and as a workbook."""

from collections.abc import Mapping
from typing import Any

from service.report.exports import table_csv, workbook

__all__ = ["render", "table_csv", "workbook"]


def render(document: Mapping[str, Any]) -> str:
    """One self-contained HTML page. Matplotlib is imported only here."""
    from service.report.page import page

    return page(document)
