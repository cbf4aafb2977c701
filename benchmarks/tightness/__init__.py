"""How many true discoveries each method certifies."""
