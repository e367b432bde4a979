"""The coverage engine on its own: `monorail coverage`, and the same operations from Python."""
