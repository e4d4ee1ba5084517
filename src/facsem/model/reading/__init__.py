"""What a script's names and statements stand for in the data."""
