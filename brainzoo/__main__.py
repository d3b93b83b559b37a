from brainzoo.cli.main import app

app(prog_name="brainzoo")
