"""The live chain: one thin loop around each stage, and a supervisor that runs them all in the foreground."""
