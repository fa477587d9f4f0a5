"""Whether better set points exist at the chosen price: a cheap proof, and a bound on the gain."""
