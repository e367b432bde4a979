"""Coverage of any file: `monorail coverage`, and the same operations from Python."""
