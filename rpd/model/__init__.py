"""The optimisation problems as named blocks, and the two engines that solve them."""
