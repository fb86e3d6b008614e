# Run epi.prev with Clopper-Pearson limits on the vectors of a CSV (positives, tests, sensitivity, specificity).
# Write the estimate and its 95% limits, and print the seconds spent in epi.prev alone.
suppressMessages(library(epiR))
files <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(files[1])

correct <- function(rows) {
  suppressWarnings(epi.prev(rows$positives, rows$tests, rows$sensitivity, rows$specificity, "c-p", units = 1))
}

invisible(correct(head(counts)))  # loads what epi.prev needs
seconds <- system.time(found <- correct(counts))[["elapsed"]]
write.csv(found$tp, files[2], row.names = FALSE)
cat("", seconds)
