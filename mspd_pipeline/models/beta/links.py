"""The links between a beta regression's linear predictor and its mean."""

from statsmodels.genmod.families import links

from mspd_pipeline.domain.errors import InputError

LINKS: dict[str, links.Link] = {
    "loglog": links.LogLog(),  # −log(−log μ)
    "logit": links.Logit(),
    "probit": links.Probit(),
    "cloglog": links.CLogLog(),
}


def mean_link(name: str) -> links.Link:
    if name not in LINKS:
        raise InputError(f'"{name}" is not a link. Choose one of {", ".join(LINKS)}.')
    return LINKS[name]
