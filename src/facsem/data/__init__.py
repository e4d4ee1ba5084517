"""Reading tables, coding their variables as numbers, and decoding them again."""
