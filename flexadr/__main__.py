from flexadr.cli.main import main

main()
