from eqp_cli.cli.main import run

run()
