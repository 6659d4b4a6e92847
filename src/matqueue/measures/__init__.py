"""What solutions and simulations share: declared measures, their table and their plots."""
