"""Each flag in words, for a reader who does not have the manual."""

MEANINGS = {
    "What was wrong": {
        "missing_count": "A count is blank or suppressed.",
        "no_tests": "No tests and no positives were reported.",
        "negative_count": "A count is negative, usually to revise an earlier one.",
        "positives_above_tests": "There are more positives than tests.",
        "late_negatives": "Nearly all results are positive, unlike those nearby: the negatives seem late.",
        "late_positives": "All results are negative, unlike those nearby: the positives seem late.",
        "incomplete": "The newest negatives fell and the positives did not rise: more may yet arrive.",
        "backlog": "Far more negatives than in any report nearby, without a like rise in positives.",
        "outlier": "Far from what the reports around it foresee, so it counts for little.",
        "heaped_total": "A rise of the running totals that belongs to no one date.",
        "unit_change": "The running totals count something else from here on, so the curve starts anew.",
        "censored": "The count is known only within a range, as it was suppressed or its rate was rounded.",
        "tests_above_population": "There are more tests than people.",
        "too_few_positives": "No positives where the other series foretell many, or for weeks fewer than "
        "the assay's false positives alone would give.",
        "too_few_tests": "The day has fewer tests than an estimate was asked to rest on.",
        "bad_assumption": "The error rates or bias are blank, out of range, or no better than chance.",
        "too_few_cases": "There are no cases, or fewer cases than deaths, so no fatality is given.",
        "fractional_count": "A count is not a whole number. It is used as it is.",
    },
    "What was done": {
        "pooled": "Added to its neighbours. Their total enters the fit once, at the middle date.",
        "set_aside": "Not used. The curve passes over the row.",
        "withheld": "No estimate is given. Another flag says why.",
        "no_data_nearby": "No usable counts are near enough in time to give an estimate.",
        "borrowed": "The series has no usable counts near this date, so the estimate comes from what it "
        "shares with other series.",
        "not_converged": "The fit did not converge. The status of the series says why.",
        "forecast": "The date is after the last usable counts, so the estimate carries the curve forward.",
        "too_short": "The counts span less time than the forecast would look ahead.",
        "too_stale": "The last usable counts are too old to forecast from.",
        "part_withheld": "A series of this total has no estimate for the date.",
        "part_interpolated": "A series of this total has no row for the date, so its curve is read "
        "between the dates on either side.",
        "part_forecast": "For some series of this total, the date is after the last usable counts.",
        "part_borrowed": "Some series of this total have no usable counts near the date, and are estimated "
        "from other series.",
        "partial": "Some series of this total have no estimate for the date, so it is the others' mean.",
        "aggregate": "The series is the sum of others, so it is not ranked among them.",
        "clipped": "The estimate fell outside 0 to 100%, and was moved to the nearer end.",
        "lower_clipped": "The lower limit fell below 0, and was moved there.",
        "upper_clipped": "The upper limit rose above 100%, and was moved there.",
    },
    "What deserves doubt": {
        "no_survey": "The group has no survey, so its bias comes from the other groups.",
        "bias_unknown": "The assay never overlaps one with a given bias, so its counts are not used.",
        "below_fpr": "The positivity is below the assumed false-positive rate, so the estimate is 0. "
        "Chance could explain that.",
        "contradicts_fpr": "The positivity is clearly below the assumed false-positive rate. "
        "That rate is too high, and the interval means little.",
        "above_sensitivity": "The positivity is above the assumed sensitivity, so the estimate is 100%.",
        "contradicts_fnr": "The positivity is clearly above the assumed sensitivity. "
        "The false-negative rate is too high, and the interval means little.",
        "survey_below_fpr": "The survey's positivity is at or below its assumed false-positive rate.",
        "survey_above_sensitivity": "The survey's positivity is at or above its assumed sensitivity.",
        "no_spread": "The interval has no width, as on a day without positives.",
        "not_identified": "The counts cannot fix every parameter, so the estimate rests on the priors.",
        "weakly_identified": "The counts say little: the interval is wide, or the populations are alike.",
        "at_boundary": "The likelihood is greatest at 0 or 100%, so there is no standard error.",
        "prior_matters": "The data say little about this odds ratio, so the prior sets its size or a limit.",
        "near_fpr": "False positives may be most of the positives, so the estimate rests on the specificity.",
        "not_sampled": "Some of these people are in a group that was not sampled, and is taken to be like "
        "the others.",
        "lone_cluster": "A stratum has only one cluster, so its variance is a cautious guess.",
        "empty_cell": "Some cells of the population have no tests, so the estimate is of the other cells.",
        "two_modes": "The pools fit two separate ranges of prevalence. The limits span both.",
        "unreachable": "No sample is large enough for the aim, so the size is blank.",
    },
}
