"""The file formats: files in and plain data out, saved results, and checkpoints."""
