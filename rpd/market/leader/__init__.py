"""The price curve and the leader. They know nothing of grids: only prices and outcomes."""
