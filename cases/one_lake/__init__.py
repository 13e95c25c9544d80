"""The four single-reservoir studies. Each ends with the `agreement` of its grid and of cuts."""
