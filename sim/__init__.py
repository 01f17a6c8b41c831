"""gridchorus."""
