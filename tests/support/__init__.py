"""Builders and closed forms that tests and benchmarks share. None of them uses the receiver's arithmetic."""
