from coordinator.objectives.reporting import KeyFigure, Report

REPORT = Report(lambda summary: [KeyFigure("Fees", f"{summary['value']:g}", "paid in all")])
