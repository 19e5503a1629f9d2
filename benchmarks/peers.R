# Rscript peers.R PACKAGE ROWS.csv [errors]: a line of seconds and log-likelihood for each study.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
errors <- length(arguments) > 2
model <- birth ~ yspb + I(yspb^2) + (1 | female) + (1 | year)
fit <- function(rows) suppressMessages(suppressWarnings(
  if (arguments[1] == "lme4") {
    glmer(model, rows, binomial, control = glmerControl(calc.derivs = errors))
  } else {
    glmmTMB(model, rows, binomial, se = errors)
  }
))
table <- read.csv(arguments[2])
if ("pod" %in% names(table)) model <- update(model, . ~ . + (1 | pod))
studies <- split(table, table$study)
invisible(try(fit(head(studies[[1]], 500)), silent = TRUE))
for (rows in studies) {
  seconds <- system.time(result <- try(fit(rows), silent = TRUE), gcFirst = FALSE)[["elapsed"]]
  value <- if (inherits(result, "try-error")) NaN else if (arguments[1] == "lme4") logLik(result) else -result$fit$objective
  cat(sprintf("%.4f %.8f\n", seconds, value))
}
