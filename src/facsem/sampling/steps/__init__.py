"""One module for each kind of step. Its docstring gives the density that the step preserves."""
