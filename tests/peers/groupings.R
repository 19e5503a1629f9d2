# Writes groupings.json: glmmTMB's fits with three and four groupings, to an invented table.
# Run `Rscript tests/peers/groupings.R` from the project's folder. The tests do not need R.
suppressMessages(library(glmmTMB))
rows <- read.csv("tests/tables/cases/histories/pods.csv")
rows$year <- factor(rows$year)

fit <- function(effects) {
  formula <- paste("birth ~ yspb + I(yspb^2) +", effects)
  model <- glmmTMB(as.formula(formula), rows, binomial)
  stopifnot(model$sdr$pdHess)
  coefficients <- summary(model)$coefficients$cond
  pods <- ranef(model)$cond$pod
  list(
    formula = formula,
    log_likelihood = as.numeric(logLik(model)),
    aic = AIC(model),
    coefficients = as.list(coefficients[, "Estimate"]),
    standard_errors = as.list(coefficients[, "Std. Error"]),
    random_sd = lapply(VarCorr(model)$cond, function(variance) sqrt(variance[1])),
    pod_effects = as.list(setNames(pods[[1]], rownames(pods))),
    first_row = predict(model, rows[1, ], type = "response")
  )
}

effects <- c(
  "(1|female) + (1|year) + (1|pod)", "(1|female) + (1|year) + (1|pod/matriline)",
  "(1|pod/female) + (1|year) + (1|matriline)"
)
writeLines(jsonlite::toJSON(auto_unbox = TRUE, digits = 8, pretty = TRUE, list(
  versions = list(R = as.character(getRversion()), glmmTMB = as.character(packageVersion("glmmTMB"))),
  fits = lapply(effects, fit)
)), "tests/peers/groupings.json")
