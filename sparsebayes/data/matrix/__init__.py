"""The operator through which fits see dense, sparse, incomplete and chunked data."""
