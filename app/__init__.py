"""creditcycle. Its interface is HTTP and the command line; these modules are internal."""
