"""From readings at any instants to whole days on one regular timeline."""
