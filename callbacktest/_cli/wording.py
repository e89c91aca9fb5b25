"""Put the library's messages in the command line's terms."""

import re

_TERMS = {
    r" If these rows are a cross-validation fold.*": "",
    r"^((The group|The covariate|Whether the unit was reached) is missing|A unit that .* has no attempt) .*": (
        r"\g<0> To leave such rows out, give --drop-incomplete."
    ),
    r"\bcross_covariates=True": "--cross-covariates",
    r"\bto q_basis\b": "to --q-basis",
    r"\battempt_bins\b": "--attempt-bins",
    r"\b([rq])_basis=": r"--\1-basis ",
    r"\bsolver='(newton|em)'": r"--solver \1",
    r"\btest\(calibration=.bootstrap.\)": "--calibration bootstrap",
    r"^BasisSelector\b": "--select",
    r"^pairwise_tests\(\)": "--pairwise",
    r"^test\(\) needs": "A test needs",
    r"Give r_basis all that q_basis has": "Give --r-basis all that --q-basis has",
    r"^sample_weight is read": "--count is read",
    r"pass design=SurveyDesign\(weights=\.\.\.\)": "give them with --weights",
    r"^check_known\b": "--known",
    r"^compare_tests\b": "--compare",
    r"The default test\(\)": "The default",
    r", and fit the estimator itself with design=": "",
    r"y has no attempt column\.( With nonrespondents.*)?": "no --attempt column was named.",
    r" The columns of y are the group, then the attempt[^.]*\.": "",
}


def for_command_line(message: str) -> str:
    for pattern, replacement in _TERMS.items():
        message = re.sub(pattern, replacement, message)
    return message
