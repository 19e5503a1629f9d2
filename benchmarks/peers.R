# Rscript peers.R PACKAGE ROWS.csv: a line of seconds and log-likelihood for each study.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
model <- birth ~ yspb + I(yspb^2) + (1 | female) + (1 | year)
fit <- function(rows) suppressMessages(suppressWarnings(
  if (arguments[1] == "lme4") {
    glmer(model, rows, binomial, control = glmerControl(calc.derivs = FALSE))
  } else {
    glmmTMB(model, rows, binomial, se = FALSE)
  }
))
table <- read.csv(arguments[2])
studies <- split(table, table$study)
invisible(fit(head(studies[[1]], 500)))
for (rows in studies) {
  seconds <- system.time(result <- fit(rows), gcFirst = FALSE)[["elapsed"]]
  value <- if (arguments[1] == "lme4") logLik(result) else -result$fit$objective
  cat(sprintf("%.4f %.8f\n", seconds, value))
}
