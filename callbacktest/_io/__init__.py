"""Reading survey files: bytes (`source`), then columns (a module for each kind of file), then meaning."""
