"""The HTML report: its tables, wording and templates."""
