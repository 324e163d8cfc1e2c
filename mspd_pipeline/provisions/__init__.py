"""From PDs to an allowance: staging, exposure, LGD, ECL and why it moved."""
