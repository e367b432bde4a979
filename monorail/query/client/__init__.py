"""Query a compilation, locally or on a server: `monorail query` and `monorail.Snaptron`."""
