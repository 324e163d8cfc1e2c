import sys

from mspd_pipeline.cli import main

sys.exit(main())
