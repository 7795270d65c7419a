# The maximum-likelihood fit by msm. Prints the median seconds of three, and its log-likelihood.
# Usage: Rscript msm.R CASE FILE, where FILE has the columns history, time and state (from 1).
suppressMessages(library(msm))
arguments <- commandArgs(trailingOnly = TRUE)
records <- read.csv(arguments[2])

# The cav models start from the values in msm's manual, and the decks from its crude estimates.
# The optimiser's settings are msm's own, but for a scale that makes it quicker on the decks.
settings <- switch(arguments[1],
  cav = list(
    qmatrix = rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0),
    deathexact = 4
  ),
  cav_with_sex = list(
    qmatrix = rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0),
    deathexact = 4,
    covariates = ~sex
  ),
  hidden_cav = list(
    qmatrix = rbind(c(0, .148, 0, .0171), c(0, 0, .202, .081), c(0, 0, 0, .126), 0),
    ematrix = rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0),
    deathexact = 4
  ),
  massachusetts = list(
    qmatrix = rbind(cbind(0, diag(5)), 0),
    gen.inits = TRUE,
    control = list(fnscale = 25000)
  )
)
call <- c(list(state ~ time, subject = quote(history), data = quote(records)), settings)
seconds <- numeric(3)
for (n in 1:3) seconds[n] <- system.time(fit <- suppressWarnings(do.call(msm, call)))[["elapsed"]]
cat(median(seconds), format(-fit$minus2loglik / 2, digits = 12), "\n")
