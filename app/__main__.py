"""`python -m midcourse`."""

from midcourse.cli import main

main()
