"""The method in other modelling tools. Only plain arrays come from rpd."""
