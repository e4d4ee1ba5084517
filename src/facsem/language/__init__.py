"""Text to syntax tree. Every node knows where it was written."""
