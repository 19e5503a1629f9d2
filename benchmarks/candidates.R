# Rscript candidates.R ROWS.csv: the 24 candidates with lme4, then 10,000 draws of the best.
suppressMessages(library(lme4))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
terms <- expand.grid(
  c("1", "yspb", "yspb + I(yspb^2)"), c("", "+ parity"),
  c("", "+ (1|female)", "+ (1|year)", "+ (1|female) + (1|year)")
)
fits <- suppressMessages(suppressWarnings(lapply(do.call(paste, terms), function(right) {
  model <- as.formula(paste("birth ~", right))
  if (grepl("|", right, fixed = TRUE)) glmer(model, rows, binomial) else glm(model, binomial, rows)
})))
best <- fits[[which.min(sapply(fits, AIC))]]
beta <- if (inherits(best, "glm")) coef(best) else fixef(best)
years <- seq_len(max(rows$yspb))
design <- cbind("(Intercept)" = 1, yspb = years, "I(yspb^2)" = years^2, parity = mean(rows$parity))
hazard <- plogis(design[, names(beta), drop = FALSE] %*% t(MASS::mvrnorm(10000, beta, as.matrix(vcov(best)))))
probability <- hazard * rbind(1, apply(1 - hazard, 2, cumprod))[years, ]
print(quantile(colSums(years * probability) / colSums(probability), c(0.025, 0.975)))
