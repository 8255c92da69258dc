"""Where a table's header and results stand among its rows."""
