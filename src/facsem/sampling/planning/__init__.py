"""Choosing the steps of a sweep, and building the moves that are composed of several steps.

docs/glossary.md defines facsem's own terms, and docs/bibliography.md lists the sources.
"""
