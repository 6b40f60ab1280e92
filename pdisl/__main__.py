import sys

from pdisl.cli import main

sys.exit(main())
