"""How well a model fits, and what it implies."""
