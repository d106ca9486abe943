"""The command line.

`main` declares the commands and their flags, with the help of `arguments`. It imports a command's module only when that
command runs, so that --help is instant. The commands are of four kinds, with a file each: `analysis` needs no server,
`remote` calls a running service through `client`, `administration` works on the database itself, and `running` starts
the service's processes. `display` prints for all of them.
"""
