"""The live loop, and the threads that do its waiting for it."""
