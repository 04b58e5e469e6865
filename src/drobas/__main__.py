from drobas.cli import main

main()
