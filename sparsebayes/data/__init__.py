"""Users' data: containers, names, checks, joins and the matrix operator."""
