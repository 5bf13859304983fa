import sys

from sectrust_node.cli import main

if __name__ == "__main__":
    sys.exit(main())
