"""`python train.py ...` is `brainzoo train ...`. It is also the script to give `accelerate launch`."""

import sys

from brainzoo.cli.main import app

if __name__ == "__main__":
    app(["train", *sys.argv[1:]], prog_name="brainzoo")
