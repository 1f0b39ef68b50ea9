"""`flightsw doctor`: looking a board over. It changes nothing, and sends nothing to any device."""
