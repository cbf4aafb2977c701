"""Tables, documents and folders of results."""
