# glmmTMB's fits to the example sightings, printed as JSON. Run by pin.py, from the project's folder.
suppressMessages(library(glmmTMB))

# One female's rows, by the paper's rule for years in which she was not seen: one that is next to a
# known birth counts as no birth, and any other stops her rows until her next known birth.
rows_of <- function(sightings) {
  births <- sightings$year[sightings$birth == 1]
  rows <- NULL
  for (parity in seq_along(births)) {
    year <- births[parity] + 1
    while (year <= max(sightings$year) && (year %in% sightings$year || any(abs(births - year) == 1))) {
      birth <- year %in% births
      rows <- rbind(rows, data.frame(
        female = sightings$female[1], year, yspb = year - births[parity], parity, birth = 1 * birth
      ))
      if (birth) break
      year <- year + 1
    }
  }
  rows
}

sightings <- read.csv("examples/simulated_sightings.csv")
sightings <- sightings[order(sightings$year), ]
rows <- do.call(rbind, lapply(split(sightings, sightings$female), rows_of))

fit <- function(formula) {
  model <- glmmTMB(as.formula(formula), rows, binomial)
  stopifnot(model$sdr$pdHess)
  coefficients <- summary(model)$coefficients$cond
  hazard <- plogis(drop(outer(seq_len(max(rows$yspb)), 0:2, `^`) %*% coefficients[1:3, "Estimate"]))
  interval <- hazard * c(1, head(cumprod(1 - hazard), -1))
  list(
    formula = formula,
    log_likelihood = as.numeric(logLik(model)),
    aic = AIC(model),
    coefficients = as.list(coefficients[, "Estimate"]),
    standard_errors = as.list(coefficients[, "Std. Error"]),
    random_sd = lapply(VarCorr(model)$cond, function(variance) sqrt(variance[1])),
    effects = lapply(ranef(model)$cond, function(modes) as.list(setNames(modes[[1]], rownames(modes)))),
    expected_interval = sum(seq_along(interval) * interval) / sum(interval)
  )
}

cat(jsonlite::toJSON(auto_unbox = TRUE, digits = 10, list(
  versions = list(R = as.character(getRversion()), glmmTMB = as.character(packageVersion("glmmTMB"))),
  rows = nrow(rows),
  females = length(unique(rows$female)),
  births = sum(rows$birth),
  fit = fit("birth ~ yspb + I(yspb^2) + (1|female) + (1|year)")
)))
