"""Tables of text: bytes, delimiters, numbers, and what columns are called."""
