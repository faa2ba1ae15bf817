import sys

from magmpi.cli.main import main

sys.exit(main())
