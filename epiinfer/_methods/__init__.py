"""The inference methods, one a file or folder."""
