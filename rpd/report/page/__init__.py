"""The tables, wording and templates behind `rpd.report.report`."""
