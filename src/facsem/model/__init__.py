"""From a script and its data to the joint density that they mean."""
