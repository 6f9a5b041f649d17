"""The algebra of truncated Taylor polynomials, also known as differential algebra."""
