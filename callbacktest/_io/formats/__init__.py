"""From the bytes of a file to its columns, whatever they are for, and back."""
