"""The TSO's own tap changers and switched shunts."""
