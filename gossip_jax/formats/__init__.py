"""Other tools' models, and our own files."""
