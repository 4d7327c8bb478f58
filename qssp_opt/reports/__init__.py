"""Tables, figures and HTML pages of gaps, runs and the study."""
