"""`python -m ndnn_tf` is the `ndnn` command."""

from ndnn_tf.cli import main

if __name__ == "__main__":
    main(prog_name="ndnn")
