"""What is reported of a model, as expressions that are evaluated at every draw."""
