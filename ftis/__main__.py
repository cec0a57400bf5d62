"""Where the command starts. It imports nothing of weight until Ctrl-C has somewhere to go."""

import os
import signal


def _leave(*_: object) -> None:
    os.write(2, b"interrupted before there was a result\n")
    os._exit(130)


def main() -> None:
    signal.signal(signal.SIGINT, _leave)
    from ftis import cli

    cli.main()


if __name__ == "__main__":
    main()
