"""Tables, figures and the scorecard. They read stored results, and import no solver."""
