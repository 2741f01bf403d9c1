from jaxstock.cli import main

main()
