"""Non-linear programs, and the two engines that solve them. They know nothing of grids."""
