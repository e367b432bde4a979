"""Simulated genomes and reads, with their truth."""
