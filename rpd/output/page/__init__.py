"""The tables, wording and templates behind `rpd.output.report`."""
