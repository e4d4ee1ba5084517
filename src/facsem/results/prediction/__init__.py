"""What a fit says of rows: new ones, replicated ones, and ones with a predictor changed."""
