"""Studies of the product's own rules: on data whose truth is known, and side by side on a real file."""
