"""The statistics: rules for one layer, and the step that joins them. Nothing here does I/O."""
