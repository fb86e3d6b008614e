# Fit each series of a CSV (series, t, n, q) with mgcv. Write the positivity with its 95% limits, and
# print the seconds spent in bam alone.
suppressMessages(library(mgcv))
files <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(files[1])
seconds <- 0

fit_one <- function(rows) {
  began <- proc.time()[["elapsed"]]
  model <- suppressWarnings(bam(cbind(q, n - q) ~ s(t, k = 40, bs = "cr"),
                                family = quasibinomial, discrete = TRUE, data = rows))
  seconds <<- seconds + proc.time()[["elapsed"]] - began
  link <- predict(model, rows, se.fit = TRUE)
  margin <- qnorm(0.975) * link$se.fit
  data.frame(point = plogis(link$fit), lower = plogis(link$fit - margin), upper = plogis(link$fit + margin))
}

each <- split(counts, counts$series)
invisible(fit_one(each[[1]]))  # loads what bam needs
seconds <- 0
write.csv(do.call(rbind, lapply(each, fit_one)), files[2], row.names = FALSE)
cat(seconds)
