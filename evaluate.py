"""`python evaluate.py ...` is `brainzoo evaluate ...`. `import evaluate` still gives Hugging Face's package."""

import sys

if __name__ == "__main__":
    from brainzoo.cli.main import app

    app(["evaluate", *sys.argv[1:]], prog_name="brainzoo")
else:
    from brainzoo.common.shadowing import import_shadowed

    import_shadowed(__name__, __file__)
