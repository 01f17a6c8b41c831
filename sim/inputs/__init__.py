"""From a scenario and meter data to the arrays that the agents work on."""
