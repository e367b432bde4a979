"""Build compilations from an output folder or Snaptron's files, and export to those files."""
