"""Drawing data: as the SIMULATE command describes them, or from a model and its values."""
