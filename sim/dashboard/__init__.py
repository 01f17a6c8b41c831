"""The live view: one sampled day, stepped in the browser through Mesa's SolaraViz."""
