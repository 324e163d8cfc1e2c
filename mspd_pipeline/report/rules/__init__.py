"""The rules that the summary judges by. A missing figure or too few events never passes one."""

from mspd_pipeline.report.rules import provision, study

RULES = (*provision.RULES, *study.RULES)
