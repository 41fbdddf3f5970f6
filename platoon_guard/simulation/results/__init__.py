"""The record of a run, its verdict, and whether a proof covers it."""
