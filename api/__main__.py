from evograph._cli.main import script

script()
