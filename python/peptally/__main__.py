from peptally.cli.main import main

main()
