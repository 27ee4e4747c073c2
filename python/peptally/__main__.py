from peptally.cli.main import script

script()
