"""The drawing behind `rpd.output.figures`."""
