"""What Dagster loads. The portfolio folder is MSPD_DIR, or mspd-out in the working directory."""

import dagster as dg

from mspd_pipeline.orchestration.code_location import definitions_of
from mspd_pipeline.orchestration.served import Served

# Alone in its code location, it can choose the executor of runs launched from the asset graph too.
defs = dg.Definitions.merge(definitions_of(Served()), dg.Definitions(executor=dg.in_process_executor))
