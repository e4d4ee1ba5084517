"""Other programs' models as facsem scripts.

A subpackage for each program turns its text into a complete `ParameterList`. The modules here turn
that list into a script, and into the `Notation` that reports the fit in the program's own terms.
"""
