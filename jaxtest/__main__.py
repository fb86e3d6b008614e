from jaxtest.cli import main

main()
