# Run truePrev, at its defaults, on each row of a CSV (positives, tests, se_a, se_b, sp_a, sp_b).
# Write the posterior's median and 95% limits, and print the seconds spent in truePrev alone.
suppressMessages(library(prevalence))
files <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(files[1])
seconds <- 0

fit_one <- function(row) {
  sensitivity <- list(dist = "beta", alpha = row$se_a, beta = row$se_b)
  specificity <- list(dist = "beta", alpha = row$sp_a, beta = row$sp_b)
  began <- proc.time()[["elapsed"]]
  model <- truePrev(row$positives, row$tests, SE = sensitivity, SP = specificity)
  seconds <<- seconds + proc.time()[["elapsed"]] - began
  limits <- quantile(unlist(model@mcmc$TP), c(0.5, 0.025, 0.975), names = FALSE)
  data.frame(median = limits[1], lower = limits[2], upper = limits[3])
}

each <- split(counts, seq_len(nrow(counts)))
invisible(fit_one(each[[1]]))  # loads what truePrev needs
seconds <- 0
write.csv(do.call(rbind, lapply(each, fit_one)), files[2], row.names = FALSE)
cat("", seconds)
