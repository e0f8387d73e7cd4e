"""The sources that the tests cite in their sentences for the methods text."""

_REFERENCES = {
    "Anderson (1951)": "Anderson TW (1951). Estimating linear restrictions on regression "
    "coefficients for multivariate normal distributions. Annals of Mathematical Statistics, 22, "
    "327-351.",
    "Berger, 1982": "Berger RL (1982). Multiparameter hypothesis testing and acceptance sampling. "
    "Technometrics, 24, 295-300.",
    "Davidson and Flachaire, 2008": "Davidson R, Flachaire E (2008). The wild bootstrap, tamed at "
    "last. Journal of Econometrics, 146, 162-169.",
    "Friedrich et al., 2017": "Friedrich S, Konietschke F, Pauly M (2017). A wild bootstrap "
    "approach for nonparametric repeated measurements. Computational Statistics and Data Analysis, "
    "113, 38-52.",
    "MacKinnon and White, 1985": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent "
    "covariance matrix estimators with improved finite sample properties. Journal of Econometrics, "
    "29, 305-325.",
    "Nichols and Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.",
    "Nili et al., 2014": "Nili H, Wingfield C, Walther A, Su L, Marslen-Wilson W, Kriegeskorte N "
    "(2014). A toolbox for representational similarity analysis. PLoS Computational Biology, 10, "
    "e1003553.",
    "Schütt et al., 2023": "Schütt HH, Kipnis AD, Diedrichsen J, Kriegeskorte N (2023). "
    "Statistical inference on representational geometries. eLife, 12, e82566.",
    "Westfall and Young, 1993": "Westfall PH, Young SS (1993). Resampling-based multiple testing: "
    "examples and methods for p-value adjustment. New York: Wiley.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in text]
