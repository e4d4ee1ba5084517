"""The transitions that make up a sweep, one kind to a module.

Each module's docstring gives the step's target density, what it conditions on and integrates out,
what it writes, why it is valid, and its source. docs/glossary.md defines facsem's own terms, such
as slot, column and factor, and docs/bibliography.md lists the sources.
"""
