"""How what earlier releases stored is opened and resumed. Release 0.1 wrote formats 1 to 3."""
