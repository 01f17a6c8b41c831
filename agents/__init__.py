"""The Mesa agents of gridchorus. Private; scripts import `sim`."""
