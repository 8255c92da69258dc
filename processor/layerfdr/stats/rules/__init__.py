"""One rule a file. A rule serves one layer: it offers a level from its past alone, then hears the outcome."""
