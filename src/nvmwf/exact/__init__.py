"""The master equation, and all that follows from it."""
