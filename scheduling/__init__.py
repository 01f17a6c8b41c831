"""The mathematics of gridchorus: arrays in, arrays out. Private; scripts import `sim`."""
