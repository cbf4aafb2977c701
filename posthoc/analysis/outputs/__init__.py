"""What `analyze` gives back: the results, the methods text, and the writing of its folder."""
