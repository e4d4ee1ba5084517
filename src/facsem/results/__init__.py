"""What a run gives the user: tables, the report, imputations and files."""
