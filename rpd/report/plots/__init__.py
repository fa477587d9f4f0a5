"""The drawing behind `rpd.report.figures`."""
