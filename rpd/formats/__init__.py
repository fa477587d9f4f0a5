"""Grid formats, a folder each. `load` and `save` choose among them."""
