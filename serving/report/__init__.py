"""A verdict as a page: one offline HTML file, or the same content inside the hub."""

from faultcause.serving.report.diagram import along as along, legs_of as legs_of
from faultcause.serving.report.figures import (
    FIGURES_VERSION as FIGURES_VERSION,
    Figures as Figures,
    figures_of as figures_of,
)
from faultcause.serving.report.page import (
    STATIC as STATIC,
    check_report_name as check_report_name,
    environment as environment,
    render_content as render_content,
    render_file as render_file,
    render_line as render_line,
    render_report as render_report,
)
