"""Scripts that repeat the claims of the manual. README.md has a command for each."""
