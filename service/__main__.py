"""`python -m service` is the `fishcount` command."""

from service.cli import main

main(prog_name="fishcount")
