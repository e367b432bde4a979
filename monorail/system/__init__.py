"""Services of the machine: atomic writes, locks, threads, memory, HTTP, retries and tools."""
