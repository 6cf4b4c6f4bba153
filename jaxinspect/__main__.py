"""`python -m jaxinspect` is the `jaxinspect` command."""

from jaxinspect.cli._main import main

if __name__ == "__main__":
    main()
