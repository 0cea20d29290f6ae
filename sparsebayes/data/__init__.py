"""Tables, the matrix operator, example data and simulators."""
