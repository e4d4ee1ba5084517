"""The report as HTML: a page of its own, or a compact view for a notebook."""

from facsem.results.page.document import compact, whole

__all__ = ["compact", "whole"]
