"""The machine: atomic writes, locks, threads, memory, HTTP, retries and outside tools."""
