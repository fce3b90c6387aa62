"""A verdict as a page: one offline HTML file, or the same content inside the hub."""

from faultcause.serving._report.figures import FIGURES_VERSION, Figures, figures_of
from faultcause.serving._report.page import (
    STATIC,
    Content,
    environment,
    render_content,
    render_file,
    render_line,
    render_report,
)

__all__ = [
    "FIGURES_VERSION",
    "STATIC",
    "Content",
    "Figures",
    "environment",
    "figures_of",
    "render_content",
    "render_file",
    "render_line",
    "render_report",
]
