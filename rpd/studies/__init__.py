"""What only looks: functions of a case, or of a finished answer."""
