"""One module for each command, under its name. Each imports what it needs when it runs, so that all start quickly."""
