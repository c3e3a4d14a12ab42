from sigmaloop.cli import main

main()
