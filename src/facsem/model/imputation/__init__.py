"""What an imputation with no script makes of a table: each column's role, and the rules among them.

`roles.py` infers both. Each kind of rule has a module, with the search that finds it in the data.
"""
