"""How much more data a figure needs, and of what kind."""
